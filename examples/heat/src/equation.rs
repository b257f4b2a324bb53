//! The heat equation of the experiment.

use opal_core::Result;
use opal_fem::{Data, Heat, Mesh};

/// The unit square, held at a temperature on the left and heated through the right.
pub fn heat(cells: usize) -> Result<Heat> {
    Heat::new(&Mesh::rectangle([1.0; 2], [cells; 2])?, 3)?
        .conductivity(Data::from_fn(|[x, _], time, mu| {
            1.0 + (-time.sin().powi(2) * x / (mu[0] + mu[1] + mu[2])).exp()
        }))
        .source(1.0)
        .dirichlet("left", Data::from_fn(|[_, y], _, mu| mu[0] * (-y / mu[2]).exp()))?
        .neumann("right", Data::from_fn(|_, time, mu| (time / mu[1]).cos().abs()))
}
