//! The nonlinearity of the reservoir's units.

use serde::{Deserialize, Serialize};

/// The function that each unit applies to its drive.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Activation {
    /// The hyperbolic tangent.
    Tanh,
    /// The logistic function, from 0 to 1.
    Sigmoid,
    /// The drive where it is positive, and otherwise 0.
    Relu,
    /// The drive itself, which makes a linear reservoir.
    Identity,
}

impl Activation {
    #[inline(always)]
    pub(crate) fn apply(self, drives: &mut [f64]) {
        match self {
            Self::Tanh => drives.iter_mut().for_each(
                #[inline(always)]
                |drive| *drive = tanh(*drive),
            ),
            Self::Sigmoid => drives.iter_mut().for_each(
                #[inline(always)]
                |drive| *drive = 0.5 + 0.5 * tanh(0.5 * *drive),
            ),
            Self::Relu => {
                drives.iter_mut().for_each(|drive| *drive = if *drive < 0.0 { 0.0 } else { *drive })
            }
            Self::Identity => {}
        }
    }

    /// The derivative where the function has this value.
    pub(crate) fn slope(self, value: f64) -> f64 {
        match self {
            Self::Tanh => 1.0 - value * value,
            Self::Sigmoid => value * (1.0 - value),
            Self::Relu => f64::from(value > 0.0),
            Self::Identity => 1.0,
        }
    }
}

/// `1 / k!` for `k` from 13 down to 1.
const TAYLOR: [f64; 13] = {
    let (mut terms, mut factorial, mut k) = ([0.0; 13], 1.0, 1);
    while k <= 13 {
        factorial *= k as f64;
        terms[13 - k] = 1.0 / factorial;
        k += 1;
    }
    terms
};

/// The library's `tanh` would take most of a step's time. This one has no branches or calls, so it
/// runs on vector registers, and it is right to a few units of the last place.
#[inline(always)]
fn tanh(x: f64) -> f64 {
    // Adding this leaves the nearest integer in the lowest bits.
    const SHIFTER: f64 = 1.5 * (1_u64 << 52) as f64;
    let twice = if x.abs() > 20.0 { 40.0 } else { 2.0 * x.abs() };
    let shifted = twice * std::f64::consts::LOG2_E + SHIFTER;
    let rest = twice - (shifted - SHIFTER) * std::f64::consts::LN_2;
    let mut series = 0.0;
    for term in TAYLOR {
        series = (series + term) * rest;
    }
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let exp_m1 = power * series + (power - 1.0);
    (exp_m1 / (exp_m1 + 2.0)).copysign(x)
}

#[cfg(test)]
mod tests {
    #[test]
    fn tanh_is_the_librarys() {
        for x in (-3000..400).map(|step| 1.1_f64.powf(f64::from(step) / 3.0)).flat_map(|x| [x, -x])
        {
            assert!((super::tanh(x) / x.tanh() - 1.0).abs() < 1e-15, "{x}");
        }
        assert!(
            super::tanh(0.0) == 0.0
                && super::tanh(f64::INFINITY) == 1.0
                && super::tanh(f64::NAN).is_nan()
        );
    }
}
