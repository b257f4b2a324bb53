//! Finite-element models on triangles: [`Heat`] conduction and incompressible [`NavierStokes`] flow.
//! Both are a [`Model`](opal_core::Model) of the joint vector of parameters and nodal values.
//!
//! ```
//! use opal_core::{Model, Span};
//! use opal_fem::{Data, Heat, Mesh};
//!
//! // A bar whose ends are held at 0 and at an unknown temperature.
//! let heat = Heat::new(&Mesh::rectangle([1.0, 0.2], [10, 2])?, 1)?
//!     .dirichlet("left", 0.0)?
//!     .dirichlet("right", Data::from_fn(|_point, _time, parameters| parameters[0]))?;
//! let start = [vec![8.0], vec![0.0; heat.space().len()]].concat();
//! let settled = heat.call(Span::new(0.0, 1e9), &start)?;
//! let middle = heat.sensors_at([[0.5, 0.1]])?.call(Span::at(1e9), &settled)?;
//! assert!((middle[0] - 4.0).abs() < 1e-6);
//! # Ok::<(), opal_core::Error>(())
//! ```

#![warn(missing_debug_implementations)]

mod data;
mod flow;
mod heat;
mod mesh;
mod paraview;
mod random_field;
mod space;

pub use data::Data;
pub use flow::{FlowField, NavierStokes, Scheme, Stabilisation};
pub use heat::{Heat, Term};
pub use mesh::{Channel, Mesh};
pub use paraview::ParaView;
pub use random_field::RandomField;
pub use space::Space;

/// A position in the plane.
pub type Point = [f64; 2];
