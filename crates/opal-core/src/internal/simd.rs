//! Loops compiled for the processor that runs them.
//!
//! Closures passed here must be `#[inline(always)]`, as must all they call: only inlined code
//! takes on the wider instruction set.

use faer::Mat;
use pulp::{Simd, WithSimd};

/// Runs `kernel` with the widest vector instructions of this processor.
#[inline(always)]
pub fn vectorised<T>(kernel: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(kernel)
}

/// Whether `f64::mul_add` is one instruction inside [`vectorised`], and not a slow emulation.
#[inline(always)]
pub fn has_fused_products() -> bool {
    !matches!(pulp::Arch::new(), pulp::Arch::Scalar)
}

/// Runs `kernel(len)`, with `len` a compile-time constant when it is small, so that loops over it
/// unroll. Longer loops are vectorised.
#[inline(always)]
pub fn specialised<T>(len: usize, kernel: impl FnOnce(usize) -> T) -> T {
    match len {
        1 => kernel(1),
        2 => kernel(2),
        3 => kernel(3),
        4 => kernel(4),
        5 => kernel(5),
        6 => kernel(6),
        _ => vectorised(
            #[inline(always)]
            || kernel(len),
        ),
    }
}

/// `out += Σ weight * (s · vector) * s`, over the columns `s` and weights in `chosen`. All lengths
/// are one multiple of 8. It is written in explicit vectors, which the compiler does not find here.
pub fn add_projections(
    columns: &Mat<f64>,
    chosen: &[(usize, f64)],
    vector: &[f64],
    out: &mut [f64],
) {
    struct Kernel<'a>(&'a Mat<f64>, &'a [(usize, f64)], &'a [f64], &'a mut [f64]);

    impl WithSimd for Kernel<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let (vector, out) = (S::as_simd_f64s(self.2).0, S::as_mut_simd_f64s(self.3).0);
            let (groups, rest) = self.1.as_chunks::<4>();
            for group in groups {
                add_group(simd, self.0, group, vector, out);
            }
            for single in rest {
                add_group(simd, self.0, &[*single], vector, out);
            }
        }
    }

    #[inline(always)]
    fn add_group<S: Simd, const N: usize>(
        simd: S,
        columns: &Mat<f64>,
        group: &[(usize, f64); N],
        vector: &[S::f64s],
        out: &mut [S::f64s],
    ) {
        let (len, mut own, mut sums) = (out.len(), [vector; N], [simd.splat_f64s(0.0); N]);
        for member in 0..N {
            own[member] = &S::as_simd_f64s(columns.col_as_slice(group[member].0)).0[..len];
        }
        for (index, &entry) in vector[..len].iter().enumerate() {
            for member in 0..N {
                sums[member] = simd.mul_add_e_f64s(own[member][index], entry, sums[member]);
            }
        }
        for member in 0..N {
            sums[member] = simd.splat_f64s(group[member].1 * simd.reduce_sum_f64s(sums[member]));
        }
        for (index, entry) in out.iter_mut().enumerate() {
            for member in 0..N {
                *entry = simd.mul_add_e_f64s(own[member][index], sums[member], *entry);
            }
        }
    }

    pulp::Arch::new().dispatch(Kernel(columns, chosen, vector, out));
}
