//! The two promises. A module named after a release holds programs written against it: a change that
//! needs an edit there breaks users' programs too.

mod stored;
mod v0_1;
