//! Which vector instructions to use. The library is compiled for the baseline CPU.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SimdLevel {
    Portable = 1,
    Neon,
    Avx2,
    /// AVX-512 F, BW, VL and VNNI.
    Avx512,
}

impl SimdLevel {
    pub const ALL: [Self; 4] = [Self::Portable, Self::Neon, Self::Avx2, Self::Avx512];

    pub fn is_supported(self) -> bool {
        match self {
            Self::Portable => true,
            #[cfg(target_arch = "aarch64")]
            Self::Neon => std::arch::is_aarch64_feature_detected!("neon"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => {
                Self::Avx2.is_supported()
                    && is_x86_feature_detected!("avx512f")
                    && is_x86_feature_detected!("avx512bw")
                    && is_x86_feature_detected!("avx512vl")
                    && is_x86_feature_detected!("avx512vnni")
            }
            _ => false,
        }
    }
}

static LEVEL: AtomicU8 = AtomicU8::new(0);

/// The level in use, which this CPU always supports.
#[inline]
pub fn simd_level() -> SimdLevel {
    match LEVEL.load(Relaxed) {
        1 => SimdLevel::Portable,
        2 => SimdLevel::Neon,
        3 => SimdLevel::Avx2,
        4 => SimdLevel::Avx512,
        _ => limit_simd(SimdLevel::Avx512),
    }
}

/// Uses the best supported level that is no higher than `limit`, and returns it.
#[cold]
pub fn limit_simd(limit: SimdLevel) -> SimdLevel {
    let usable = SimdLevel::ALL.into_iter().filter(|level| *level <= limit && level.is_supported());
    let level = usable.max().unwrap_or(SimdLevel::Portable);
    LEVEL.store(level as u8, Relaxed);
    level
}

/// Starts loading the cache line at any address.
#[inline(always)]
pub fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is baseline on x86-64, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address as *const i8);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults and changes no state.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Defines a function that runs an `#[inline(always)]` body compiled for the level in use.
macro_rules! multiversion {
    ($(#[$doc:meta])* $vis:vis fn $name:ident($($arg:ident: $type:ty),*) -> $result:ty = $body:path) => {
        $(#[$doc])*
        $vis fn $name($($arg: $type),*) -> $result {
            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx512f,avx512bw,avx512vl")]
                fn avx512($($arg: $type),*) -> $result {
                    $body($($arg),*)
                }
                #[target_feature(enable = "avx2")]
                fn avx2($($arg: $type),*) -> $result {
                    $body($($arg),*)
                }
                match $crate::distance::simd_level() {
                    // SAFETY: the CPU supports the level in use.
                    $crate::distance::SimdLevel::Avx512 => return unsafe { avx512($($arg),*) },
                    // SAFETY: the CPU supports the level in use.
                    $crate::distance::SimdLevel::Avx2 => return unsafe { avx2($($arg),*) },
                    _ => {}
                }
            }
            $body($($arg),*)
        }
    };
}
pub(crate) use multiversion;
