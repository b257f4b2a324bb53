//! Random numbers that depend on what they are for, never on when they are drawn.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

/// A stream of random numbers fixed by a seed, a purpose and any indices, such as a cycle and a
/// member. No stream depends on another having been used, so a run gives the same numbers on any
/// number of threads and after a resume.
///
/// ```
/// use opal_core::Random;
///
/// let cycle = Random::new(7, "process noise").at(12);
/// assert_eq!(cycle.at(3).normal(), cycle.at(3).normal());
/// assert_ne!(cycle.at(3).normal(), cycle.at(4).normal());
/// ```
#[derive(Clone, Debug)]
pub struct Random {
    key: u64,
    generator: Xoshiro256PlusPlus,
}

impl Random {
    /// The stream of `seed` for one purpose. Different purposes are independent.
    #[inline]
    pub fn new(seed: u64, purpose: &str) -> Self {
        // FNV-1a.
        let name = purpose.bytes().fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        });
        Self::keyed(scramble(scramble(seed) ^ name))
    }

    /// An independent stream for `index`, whatever has been drawn from this one.
    #[inline]
    pub fn at(&self, index: u64) -> Self {
        Self::keyed(scramble(self.key ^ scramble(index)))
    }

    #[inline]
    fn keyed(key: u64) -> Self {
        Self { key, generator: Xoshiro256PlusPlus::seed_from_u64(key) }
    }

    /// A standard normal number.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.generator.sample(StandardNormal)
    }

    /// Fills `values` with standard normal numbers.
    #[inline]
    pub fn fill_normal(&mut self, values: &mut [f64]) {
        values.iter_mut().for_each(|value| *value = self.normal());
    }

    /// A number in `[0, 1)`.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.generator.random()
    }

    /// An index below `len`, or 0 if `len` is 0.
    #[inline]
    pub fn index(&mut self, len: usize) -> usize {
        self.generator.random_range(0..len.max(1))
    }
}

/// The SplitMix64 output function.
#[inline]
fn scramble(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}
