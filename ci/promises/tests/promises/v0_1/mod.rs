//! Programs written against release 0.1.

mod calls;
mod traits;
