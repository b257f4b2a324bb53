//! Reduced-basis models of linear evolution problems, and kriging of what they get wrong.
//!
//! A [`Reduction`] runs a full model at some parameters, finds a [`Basis`] by [`Pod`], and projects the
//! equations on it. The [`Reduced`] model acts on the same joint vector as the full one, so it takes
//! its place in any method. A [`Calibration`] then corrects a filter for the error that is left.
//!
//! Any finite-element code can be reduced by implementing [`Evolution`]. The feature `fem` implements
//! it for `opal_fem::Heat`.

#![warn(missing_debug_implementations)]

mod calibration;
mod deim;
mod evolution;
mod kriging;
mod pod;
mod ranges;
mod reduced;
mod reduction;
mod sampling;

pub use calibration::Calibration;
pub use evolution::{Evolution, Term};
pub use kriging::{Kriging, Shape, Variogram};
pub use pod::{Basis, Pod};
pub use reduced::Reduced;
pub use reduction::Reduction;
pub use sampling::{halton, latin_hypercube};
