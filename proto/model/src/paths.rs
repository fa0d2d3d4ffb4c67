//! How pseudowires spread over a tunnel's equal-cost paths. Both daemons need the same answer:
//! one to forward by, and one to show.

use crate::Name;

/// A tunnel deals its paths out to this many buckets, and each pseudowire stays in one.
pub const PATH_BUCKETS: usize = 16;

impl Name {
    /// The bucket of the pseudowire with this name. It is the same in every run and release
    /// (FNV-1a), so that a restart moves no traffic.
    pub fn path_bucket(&self) -> usize {
        let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        self.as_str().bytes().fold(0x811c_9dc5, step) as usize % PATH_BUCKETS
    }
}

/// The path that a bucket is dealt.
pub fn path_of_bucket<T>(paths: &[T], bucket: usize) -> Option<&T> {
    paths.get(bucket.checked_rem(paths.len())?)
}
