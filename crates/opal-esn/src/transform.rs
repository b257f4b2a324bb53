//! Breaking the odd symmetry of the reservoir's state.

use serde::{Deserialize, Serialize};

/// What the output is read from (Chattopadhyay, Hassanzadeh and Subramanian 2020). Each but the
/// first replaces the odd entries of the state `r`, counted from 1, that have the neighbours it needs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Transform {
    /// The state itself.
    Identity,
    /// `r[i]²`.
    Square,
    /// `r[i - 1] r[i - 2]`.
    Preceding,
    /// `r[i - 1] r[i + 1]`.
    Neighbours,
}

impl Transform {
    /// Each entry that is replaced, with the two whose product replaces it.
    fn products(self, len: usize) -> impl Iterator<Item = [usize; 3]> {
        let (first, end) = match self {
            Self::Identity => (0, 0),
            Self::Square => (0, len),
            Self::Preceding => (2, len),
            Self::Neighbours => (2, len - 1),
        };
        (first..end).step_by(2).map(move |entry| match self {
            Self::Preceding => [entry, entry - 1, entry - 2],
            Self::Neighbours => [entry, entry - 1, entry + 1],
            _ => [entry; 3],
        })
    }

    pub(crate) fn apply(self, state: &[f64], out: &mut [f64]) {
        out.copy_from_slice(state);
        self.products(state.len()).for_each(|[entry, a, b]| out[entry] = state[a] * state[b]);
    }

    /// How the transformed state changes when `state` changes by `change`.
    pub(crate) fn differentiate(self, state: &[f64], change: &[f64], out: &mut [f64]) {
        out.copy_from_slice(change);
        self.products(state.len())
            .for_each(|[entry, a, b]| out[entry] = change[a] * state[b] + state[a] * change[b]);
    }
}

#[cfg(test)]
mod tests {
    use super::Transform::*;

    #[test]
    fn odd_entries_counted_from_one_are_replaced() {
        let cases = [
            (Identity, [2, 3, 5, 7, 11]),
            (Square, [4, 3, 25, 7, 121]),
            (Preceding, [2, 3, 6, 7, 35]),
            (Neighbours, [2, 3, 21, 7, 11]),
        ];
        for (transform, expected) in cases {
            let mut out = [0.0; 5];
            transform.apply(&[2.0, 3.0, 5.0, 7.0, 11.0], &mut out);
            assert_eq!(out, expected.map(f64::from));
        }
    }
}
