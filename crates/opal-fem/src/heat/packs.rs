//! The values of several members side by side, which one vector register holds.

use std::ops::{Deref, DerefMut};

use aligned_vec::{AVec, CACHELINE_ALIGN};

/// A value for each of `L` members.
pub(super) type Pack<const L: usize> = [f64; L];

/// `out += a * b`, member by member.
#[inline(always)]
pub(super) fn add_times<const L: usize>(out: &mut Pack<L>, a: Pack<L>, b: Pack<L>) {
    for lane in 0..L {
        out[lane] += a[lane] * b[lane];
    }
}

/// Packs that start on a cache line. In a `Vec`, each pack of eight would straddle two.
pub(super) struct Packs<const L: usize>(AVec<Pack<L>>);

impl<const L: usize> Packs<L> {
    /// Keeps the leading packs, and adds zeros.
    pub fn resize(&mut self, len: usize) {
        self.0.resize(len, [0.0; L]);
    }

    /// Becomes `len` packs of zeros.
    #[inline(always)]
    pub fn reset(&mut self, len: usize) {
        self.resize(len);
        self.fill([0.0; L]);
    }

    /// Becomes the interleaved values of members that are equally long.
    pub fn interleave(&mut self, members: [&[f64]; L]) {
        let len = members[0].len();
        let members = members.map(|member| &member[..len]);
        self.resize(len);
        for (place, pack) in self[..len].iter_mut().enumerate() {
            *pack = std::array::from_fn(|lane| members[lane][place]);
        }
    }
}

impl<const L: usize> Default for Packs<L> {
    fn default() -> Self {
        Self(AVec::new(CACHELINE_ALIGN))
    }
}

impl<const L: usize> Deref for Packs<L> {
    type Target = [Pack<L>];

    #[inline(always)]
    fn deref(&self) -> &[Pack<L>] {
        &self.0
    }
}

impl<const L: usize> DerefMut for Packs<L> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Pack<L>] {
        &mut self.0
    }
}
