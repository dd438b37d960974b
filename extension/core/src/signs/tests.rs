use super::*;
use crate::Metric;
use crate::distance::exact;
use fastrand::Rng;

type Shape = fn(&mut Rng, usize) -> Vec<f32>;

/// Dense, sparse, of very uneven scale, and far from the zero vector.
const SHAPES: [Shape; 4] = [
    |random, len| (0..len).map(|_| random.f32() - 0.5).collect(),
    |random, len| {
        let mut vector = vec![0.0; len];
        (0..random.u8(1..4)).for_each(|_| vector[random.usize(..len)] = 1.0);
        vector
    },
    |random, len| (0..len).map(|at| (random.f32() - 0.5) / (1.0 + at as f32)).collect(),
    |random, len| (0..len).map(|_| 30.0 + random.f32()).collect(),
];

fn estimate(signer: &Signer, metric: Metric, query: &[f32], row: &[f32]) -> Option<Estimate> {
    let mut found = None;
    SignProbe::new(signer, metric, query).estimate_each(
        &mut Batch::default(),
        &signer.encode(row, 0.0),
        &[0],
        |_, got| found = Some(got),
    );
    found
}

#[test]
fn errors_are_as_large_as_the_deviation_says_whatever_the_data() {
    let random = &mut Rng::with_seed(1);
    for (dimensions, metric) in [(256, Metric::L2), (300, Metric::InnerProduct), (768, Metric::L2), (960, Metric::L2)] {
        for (number, shape) in SHAPES.into_iter().enumerate() {
            let mut signer = Signer::new(dimensions);
            signer.add_origin(vec![30.5; dimensions]);
            let error = |pair: usize| {
                let (mut query, row) = (shape(random, dimensions), shape(random, dimensions));
                let nearness = [0.0, 0.5, 0.95][pair % 3];
                query.iter_mut().zip(&row).for_each(|(q, x)| *q += nearness * (x - *q));
                let truth = exact(metric, &query, &row).powi(if metric == Metric::L2 { 2 } else { 1 });
                let found = estimate(&signer, metric, &query, &row).unwrap();
                (found.value - truth) / f64::from(found.deviation)
            };
            let errors: Vec<f64> = (0..1500).map(error).collect();
            // Only an estimate that is too far can lose a row. Those of near rows lean the other way.
            let spread = (2.0 * errors.iter().map(|error| error.max(0.0).powi(2)).sum::<f64>() / 1500.0).sqrt();
            let worst = errors.iter().fold(0.0, |worst, error| error.max(worst));
            let least = if metric == Metric::InnerProduct && number == 3 { 0.2 } else { 0.6 };
            assert!((least..1.1).contains(&spread) && worst < 4.5, "{dimensions}, shape {number}: {spread}, {worst}");
        }
    }
}

#[test]
fn extreme_vectors_get_a_true_bound_or_none() {
    let (random, signer) = (&mut Rng::with_seed(2), Signer::new(256));
    let scales = [0.0, 1e-42, 1e-25, 1e-12, 1.0, 1e12, 1e25, 3e38];
    for (query_scale, row_scale) in scales.into_iter().flat_map(|a| scales.map(|b| (a, b))) {
        let [query, row] = [query_scale, row_scale].map(|by| SHAPES[0](random, 256).iter().map(|x| x * by).collect());
        let [query, row]: [Vec<f32>; 2] = [query, row];
        for (metric, power) in [(Metric::L2, 2), (Metric::InnerProduct, 1)] {
            let found = estimate(&signer, metric, &query, &row).unwrap();
            let bound = found.value - CERTAIN_DEVIATIONS * f64::from(found.deviation);
            let truth = exact(metric, &query, &row).powi(power);
            assert!(bound <= truth + 1e-12 * truth.abs(), "{metric:?} at {query_scale} and {row_scale}");
        }
    }
}

#[test]
fn a_vacant_record_gets_no_estimate() {
    let signer = Signer::new(256);
    let probe = SignProbe::new(&signer, Metric::L2, &[1.0; 256]);
    probe.estimate_each(&mut Batch::default(), &vec![0; signer.record_size()], &[0], |_, found| panic!("{found:?}"));
    assert!(estimate(&signer, Metric::L2, &[1.0; 256], &[0.0; 256]).is_some());
}

#[test]
fn a_screen_holds_back_only_records_beyond_its_cutoff() {
    let random = &mut Rng::with_seed(3);
    for metric in [Metric::L2, Metric::InnerProduct] {
        let mut signer = Signer::new(320);
        signer.add_origin(vec![30.5; 320]);
        let row = |number: usize| match number % 50 {
            7 => vec![0; signer.record_size()],
            8 => signer.encode(&SHAPES[3](random, 320), 0.0),
            9 => signer.encode(&SHAPES[0](random, 320), f32::INFINITY),
            _ => signer.encode(&SHAPES[0](random, 320), 0.02),
        };
        let bytes: Vec<u8> = (0..300).flat_map(row).collect();
        let offsets: Vec<u32> = (0..bytes.len() as u32).step_by(signer.record_size()).collect();
        let probe = SignProbe::new(&signer, metric, &SHAPES[0](random, 320));
        let mut all = vec![None; 300];
        probe.estimate_each(&mut Batch::default(), &bytes, &offsets, |at, found| all[at] = Some(found));

        let least = |found: Estimate| (found.value - 2.0 * f64::from(found.deviation)) as f32;
        let screen = Screen { deviations: 2.0, cutoff: least(all[0].unwrap()) };
        let (mut bounds, mut passed) = (vec![0.0; 300], vec![None; 300]);
        probe.estimate_near(&mut Batch::default(), &bytes, &offsets, screen, &mut bounds, |at, found| {
            passed[at] = Some(found.value)
        });
        for at in 0..300 {
            match (all[at], passed[at]) {
                (Some(found), None) => assert!(
                    bounds[at] > screen.cutoff && (bounds[at] - least(found)).abs() < 0.2 * found.deviation,
                    "{metric:?} {at}: {} for {found:?}",
                    bounds[at]
                ),
                (found, value) => assert_eq!((found.map(|it| it.value), f32::INFINITY), (value, bounds[at])),
            }
        }
        assert!((20..280).contains(&passed.iter().flatten().count()));
    }
}
