use super::*;

fn supported() -> impl Iterator<Item = SimdLevel> {
    SimdLevel::ALL.into_iter().filter(|level| level.is_supported())
}

#[test]
fn every_dot_kernel_equals_the_plain_sum() {
    let mut random = fastrand::Rng::with_seed(2);
    for len in (1..=200).chain([1536, 16_000]) {
        let query: Vec<i8> = (0..len).map(|_| random.i8(..)).collect();
        let bytes: Vec<u8> = (0..len + 300).map(|_| random.u8(..)).collect();
        let offsets: Vec<u32> = (0..len % 11).map(|_| random.u32(..300)).chain([300]).collect();
        let plain = |&at: &u32| (0..len).map(|i| i32::from(query[i]) * i32::from(bytes[at as usize + i])).sum();
        let expected: Vec<i32> = offsets.iter().map(plain).collect();
        for level in supported() {
            let mut found = vec![0; offsets.len()];
            dots_with(level, &query, &bytes, &offsets, &mut found);
            assert_eq!(found, expected, "{level:?}, {len} dimensions");
        }
    }
}

#[test]
fn extreme_bytes_do_not_saturate() {
    for level in supported() {
        let mut found = [0];
        dots_with(level, &[-128; 16_000], &[255; 16_000], &[0], &mut found);
        assert_eq!(found, [-128 * 255 * 16_000]);
    }
}

#[test]
fn float_kernels_equal_the_plain_sums_and_agree_between_levels() {
    let mut random = fastrand::Rng::with_seed(3);
    for len in 1..=100 {
        let [a, b]: [Vec<f32>; 2] = std::array::from_fn(|_| (0..len).map(|_| random.f32() - 0.5).collect());
        let code: Vec<u8> = (0..len).map(|_| random.u8(..)).collect();
        let sum = |term: &dyn Fn(f64, f64) -> f64| (0..len).map(|i| term(a[i].into(), b[i].into())).sum::<f64>();
        let expected = [
            sum(&|x, y| (x - y).powi(2)).sqrt(),
            -sum(&|x, y| x * y),
            1.0 - sum(&|x, y| x * y) / (sum(&|x, _| x * x) * sum(&|_, y| y * y)).sqrt(),
            sum(&|x, y| (x - y).abs()),
        ];
        let decoded: f64 = (0..len).map(|i| (f64::from(a[i]) + 1.0 - f64::from(code[i]) / 128.0).abs()).sum();
        let mut results = supported().map(|level| {
            limit_simd(level);
            (Metric::ALL.map(|metric| exact(metric, &a, &b)), taxicab(&a, &code, -1.0, 1.0 / 128.0))
        });
        let first = results.next().unwrap();
        assert!(first.0.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-12));
        assert!((f64::from(first.1) - decoded).abs() < 1e-4);
        assert!(results.all(|result| result == first));
    }
}

#[test]
fn every_hamming_kernel_equals_the_plain_count() {
    let mut random = fastrand::Rng::with_seed(4);
    for len in (8..=200).step_by(8).chain([2000]) {
        let mut bytes = |len: usize| (0..len).map(|_| random.u8(..)).collect::<Vec<u8>>();
        let noise = (std::array::from_fn(|_| bytes(len)), bytes(len + 300));
        let farthest = (std::array::from_fn(|_| vec![0; len]), vec![255; len + 300]);
        for (planes, codes) in [noise, farthest] as [([Vec<u8>; PLANES], Vec<u8>); 2] {
            let offsets = [0, 1, 77, 300, 2];
            let differing = |at: usize, plane: usize| -> u32 {
                (0..len).map(|i| (planes[plane][i] ^ codes[at + i]).count_ones()).sum()
            };
            let expected = offsets.map(|at| (0..PLANES).map(|plane| differing(at as usize, plane) << plane).sum());
            for level in supported() {
                let mut found = [0; 5];
                Planes::new(planes.clone()).distances_with(level, &codes, &offsets, &mut found);
                assert_eq!(found, expected, "{level:?}, {len} bytes");
            }
        }
    }
}
