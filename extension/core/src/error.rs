use crate::format::meta::FORMAT_VERSION;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A page breaks an invariant of the format.
    #[error("block {block}: {invariant}")]
    Corrupt { block: u32, invariant: String },
    #[error("format version {found} is unknown; this library reads versions 1 to {FORMAT_VERSION}")]
    Version { found: u32 },
    #[error("expected {expected} dimensions, not {found}")]
    Dimensions { expected: u32, found: usize },
    /// Index options that do not go together.
    #[error("{0}")]
    Options(String),
    /// The index cannot grow further.
    #[error("{0}")]
    Limit(&'static str),
    #[error("out of memory")]
    OutOfMemory { bytes: usize },
    /// A build's temporary files have outgrown the host's quota.
    #[error("temporary files exceed their limit of {bytes} bytes")]
    FileQuota { bytes: u64 },
    #[error("could not use a temporary file: {0}")]
    Io(#[from] std::io::Error),
}

impl Error {
    #[cold]
    pub(crate) fn corrupt(block: u32, invariant: impl Into<String>) -> Self {
        Self::Corrupt { block, invariant: invariant.into() }
    }
}
