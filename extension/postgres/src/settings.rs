//! The `acorn.*` settings.

use acorn_core::distance::{SimdLevel, limit_simd};
use acorn_core::search::{Seeding, Strategy};
use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, PostgresGucEnum, pg_sys};

#[derive(Clone, Copy, PostgresGucEnum)]
enum StrategySetting {
    #[name = c"auto"]
    Auto,
    #[name = c"graph"]
    Graph,
    #[name = c"sweep"]
    Sweep,
    #[name = c"prefilter"]
    Prefilter,
}

#[derive(Clone, Copy, PostgresGucEnum)]
enum SeedingSetting {
    #[name = c"cells"]
    Cells,
    #[name = c"descent"]
    Descent,
}

#[derive(Clone, Copy, PostgresGucEnum)]
enum SimdSetting {
    #[name = c"auto"]
    Auto,
    #[name = c"avx512"]
    Avx512,
    #[name = c"avx2"]
    Avx2,
    #[name = c"neon"]
    Neon,
    #[name = c"portable"]
    Portable,
}

static STRATEGY: GucSetting<StrategySetting> = GucSetting::<StrategySetting>::new(StrategySetting::Auto);
static SEEDING: GucSetting<SeedingSetting> = GucSetting::<SeedingSetting>::new(SeedingSetting::Cells);
static SIMD: GucSetting<SimdSetting> = GucSetting::<SimdSetting>::new(SimdSetting::Auto);
static EF_SEARCH: GucSetting<i32> = GucSetting::<i32>::new(0);
static RECALL: GucSetting<f64> = GucSetting::<f64>::new(0.95);
static EXACT_THRESHOLD: GucSetting<bool> = GucSetting::<bool>::new(true);
static ENABLE_SCAN: GucSetting<bool> = GucSetting::<bool>::new(true);

pub fn define() {
    GucRegistry::define_enum_guc(
        c"acorn.strategy",
        c"Sets how an acorn index is searched.",
        c"auto lets the planner choose, and lets the scan change its mind.",
        &STRATEGY,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_float_guc(
        c"acorn.recall",
        c"Sets the mean recall that an acorn search aims for.",
        c"1 is exact. A nonzero acorn.ef_search overrides it.",
        &RECALL,
        0.5,
        1.0,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_bool_guc(
        c"acorn.exact_threshold",
        c"Makes a search under a distance threshold return its full count of rows.",
        c"When off, the search stops as any approximate one does, and may miss rows within the threshold.",
        &EXACT_THRESHOLD,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_int_guc(
        c"acorn.ef_search",
        c"Sets the beam width of an acorn search.",
        c"0 leaves the width to acorn.recall.",
        &EF_SEARCH,
        0,
        100_000,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_enum_guc(
        c"acorn.seeding",
        c"Sets where an acorn search starts.",
        c"cells starts at the matching rows of the nearest cells; descent walks down the levels, as in the paper.",
        &SEEDING,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_enum_guc(
        c"acorn.simd",
        c"Limits the vector instructions that acorn uses.",
        c"Instructions that the CPU lacks are never used.",
        &SIMD,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_bool_guc(
        c"acorn.enable_scan",
        c"Enables the planner's use of AcornScan.",
        c"Without it, an acorn index serves only plain index scans.",
        &ENABLE_SCAN,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    // SAFETY: the argument is a C string.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"acorn".as_ptr()) };
}

/// `None` is `auto`.
pub fn strategy() -> Option<Strategy> {
    match STRATEGY.get() {
        StrategySetting::Auto => None,
        StrategySetting::Graph => Some(Strategy::Graph),
        StrategySetting::Sweep => Some(Strategy::Sweep),
        StrategySetting::Prefilter => Some(Strategy::Prefilter),
    }
}

/// The strategy that the settings leave no choice of: the forced one, or the exact one for a recall of 1.
pub fn required_strategy() -> Option<Strategy> {
    strategy().or((recall() >= 1.0 && ef_search() == 0).then_some(Strategy::Prefilter))
}

pub fn recall() -> f64 {
    RECALL.get()
}

pub fn exact_threshold() -> bool {
    EXACT_THRESHOLD.get()
}

pub fn ef_search() -> u32 {
    EF_SEARCH.get() as u32
}

pub fn seeding() -> Seeding {
    match SEEDING.get() {
        SeedingSetting::Cells => Seeding::Cells,
        SeedingSetting::Descent => Seeding::Descent,
    }
}

pub fn enable_scan() -> bool {
    ENABLE_SCAN.get()
}

/// Makes the kernels follow `acorn.simd`.
pub fn apply_simd() {
    limit_simd(match SIMD.get() {
        SimdSetting::Auto | SimdSetting::Avx512 => SimdLevel::Avx512,
        SimdSetting::Avx2 => SimdLevel::Avx2,
        SimdSetting::Neon => SimdLevel::Neon,
        SimdSetting::Portable => SimdLevel::Portable,
    });
}
