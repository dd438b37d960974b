use super::run::Run;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

pub const PAGE_SIZE: usize = 8192;
/// Bytes before the body: PostgreSQL's header and the page's identity.
pub const BODY_START: usize = 32;
pub const BODY: usize = PAGE_SIZE - BODY_START;

const MAGIC: u16 = 0xAC07;

/// What a page says that it is. Checked on every access.
#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Identity {
    run: u16,
    magic: u16,
    /// The page's position in its run.
    number: u32,
}

impl Identity {
    #[inline]
    pub fn new(run: Run, number: u32) -> Self {
        Self { run: run.0, magic: MAGIC, number }
    }
}

#[derive(Clone, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Page {
    /// Belongs to the page store.
    host: [u64; 3],
    pub identity: Identity,
    pub body: [u8; BODY],
}

impl Page {
    pub fn zeroed() -> Self {
        Self::new_zeroed()
    }

    /// The offset from which the page is all zero.
    pub fn used(&self) -> usize {
        BODY_START + self.body.as_chunks::<32>().0.iter().rposition(|line| *line != [0; 32]).map_or(0, |n| 32 * n + 32)
    }
}
