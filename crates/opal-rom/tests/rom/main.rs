//! Reduced models and kriging, through their public API.

mod kriging;
mod outside;
mod pod;
mod reduced;
