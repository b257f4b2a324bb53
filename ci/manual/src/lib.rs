//! Makes a test of every piece of Rust in the README and the docs.

#[cfg(doctest)]
mod pages {
    #[doc = include_str!("../../../README.md")]
    struct Readme;

    #[doc = include_str!("../../../docs/models.md")]
    struct Models;

    #[doc = include_str!("../../../docs/filters.md")]
    struct Filters;

    #[doc = include_str!("../../../docs/wrappers.md")]
    struct Wrappers;

    #[doc = include_str!("../../../docs/pdes.md")]
    struct Pdes;

    #[doc = include_str!("../../../docs/bias.md")]
    struct Bias;

    #[doc = include_str!("../../../docs/variational.md")]
    struct Variational;
}
