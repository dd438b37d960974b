use super::*;
use crate::Metric;
use crate::distance::exact;

fn cloud(random: &mut fastrand::Rng, count: usize, dimensions: usize, size: f32, offset: f32) -> Vec<Vec<f32>> {
    let centre: Vec<f32> = (0..dimensions).map(|_| offset * (random.f32() - 0.5)).collect();
    (0..count).map(|_| centre.iter().map(|x| x + size * (random.f32() - 0.5)).collect()).collect()
}

#[test]
fn the_lower_bound_holds_at_every_scale_and_offset() {
    let mut random = fastrand::Rng::with_seed(4);
    for dimensions in [1, 2, 3, 17, 128, 1536] {
        for (size, offset) in [(1.0, 0.0), (1e-20, 0.0), (1e-42, 0.0), (1e15, 0.0), (3e38, 0.0), (1.0, 1e5)] {
            let mut vectors = cloud(&mut random, 24, dimensions, size, offset);
            vectors[20][0] = 1e30;
            vectors[21].fill(size);
            for metric in Metric::ALL {
                let pairs: Vec<_> = vectors.iter().filter_map(|v| Some((v, metric.point(v)?))).collect();
                let mut quantizer = Quantizer::new(dimensions);
                quantizer.adapt_to(&pairs.iter().map(|pair| &pair.1[..]).collect::<Vec<_>>());
                let mut codes = Codes::default();
                pairs.iter().for_each(|pair| codes.push(&quantizer.encode(&pair.1)));
                for (query, point) in &pairs {
                    let probe = Probe::new(&quantizer, metric, point);
                    probe.score_each(&codes.bytes, &codes.offsets, |row, score| {
                        assert_eq!(score, probe.score(codes.at(row)));
                        let (bound, distance) = (probe.lower_bound(score), exact(metric, query, pairs[row].0));
                        assert!(bound <= distance, "{metric:?} {dimensions} {size} {offset}: {bound} > {distance}");
                    });
                }
            }
        }
    }
}

#[test]
fn estimates_are_within_a_percent_even_under_a_large_offset() {
    let mut random = fastrand::Rng::with_seed(5);
    for offset in [0.0, 1e4] {
        let vectors = cloud(&mut random, 40, 96, 1.0, offset);
        let mut quantizer = Quantizer::new(96);
        quantizer.adapt_to(&vectors.iter().map(Vec::as_slice).collect::<Vec<_>>());
        assert_eq!(quantizer.anchors().len(), if offset > 0.0 { 2 } else { 1 });
        let probe = Probe::new(&quantizer, Metric::L2, &vectors[0]);
        for vector in &vectors[1..] {
            let code = quantizer.encode(vector);
            assert!(Header::describes(&code));
            let ratio = probe.score(&code).value.sqrt() / exact(Metric::L2, &vectors[0], vector);
            assert!((ratio - 1.0).abs() < 0.01, "{ratio}");
        }
    }
}
