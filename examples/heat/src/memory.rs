//! Measuring the heap.

use opal_core::faer::linalg::matmul::matmul;
use opal_core::faer::{Accum, Mat, Par};

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

/// Returns a function that gives the greatest growth of the heap since now, in megabytes.
pub fn watch() -> impl Fn() -> f64 {
    // faer reserves a large buffer at a thread's first product, and hardly touches it. It is no run's.
    let zeros = || Mat::<f64>::zeros(64, 64);
    rayon::broadcast(|_| matmul(zeros(), Accum::Replace, zeros(), zeros(), 1.0, Par::Seq));
    HEAP.reset_peak_usage();
    let before = HEAP.current_usage();
    move || (HEAP.peak_usage() - before) as f64 / 1e6
}
