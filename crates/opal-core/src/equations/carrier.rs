//! What an integrator needs of a number beyond arithmetic.

use super::Real;
use super::dual::Dual;
use super::lanes::Lanes;

/// One plain value for each member that a number carries.
pub trait PerMember: Real {
    fn members(&self) -> &[f64];
    fn members_mut(&mut self) -> &mut [f64];
}

impl PerMember for f64 {
    #[inline(always)]
    fn members(&self) -> &[f64] {
        std::slice::from_ref(self)
    }

    #[inline(always)]
    fn members_mut(&mut self) -> &mut [f64] {
        std::slice::from_mut(self)
    }
}

impl PerMember for Lanes {
    #[inline(always)]
    fn members(&self) -> &[f64] {
        &self.0
    }

    #[inline(always)]
    fn members_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}

/// A number that can be integrated with a step size for each member.
pub trait Carrier: Real {
    type Plain: PerMember;

    /// How many parts of the number the error control watches.
    const WATCHED: usize;

    fn watched(self, part: usize) -> Self::Plain;
    fn constant(value: Self::Plain) -> Self;
    fn times(self, factor: Self::Plain) -> Self;

    /// `self * factor + addend`, with each value rounded once.
    fn fused(self, factor: f64, addend: Self) -> Self;
}

impl<S: PerMember> Carrier for S {
    type Plain = Self;
    const WATCHED: usize = 1;

    #[inline(always)]
    fn watched(self, _: usize) -> Self {
        self
    }

    #[inline(always)]
    fn constant(value: Self) -> Self {
        value
    }

    #[inline(always)]
    fn times(self, factor: Self) -> Self {
        self * factor
    }

    #[inline(always)]
    fn fused(self, factor: f64, mut addend: Self) -> Self {
        for (sum, value) in addend.members_mut().iter_mut().zip(self.members()) {
            *sum = value.mul_add(factor, *sum);
        }
        addend
    }
}

/// The first slope is watched along with the value. At an equilibrium the value alone would allow
/// one huge step, and the derivative would be wrong.
impl<const N: usize> Carrier for Dual<N> {
    type Plain = f64;
    const WATCHED: usize = 2;

    #[inline(always)]
    fn watched(self, part: usize) -> f64 {
        if part == 0 { self.value } else { self.slopes[0] }
    }

    #[inline(always)]
    fn constant(value: f64) -> Self {
        value.into()
    }

    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        self * factor
    }

    #[inline(always)]
    fn fused(self, factor: f64, mut addend: Self) -> Self {
        addend.value = self.value.mul_add(factor, addend.value);
        for (sum, slope) in addend.slopes.iter_mut().zip(self.slopes) {
            *sum = slope.mul_add(factor, *sum);
        }
        addend
    }
}
