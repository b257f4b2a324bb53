//! `Debug` for types whose insides are closures, models or scratch memory.

/// Implements `Debug` for each type, showing its name and any listed fields.
#[doc(hidden)]
#[macro_export]
macro_rules! brief_debug {
    ($($name:ident $(<$($parameter:tt),*>)? $({ $($field:ident),* })?),* $(,)?) => {$(
        impl $(<$($parameter),*>)? std::fmt::Debug for $name $(<$($parameter),*>)? {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.debug_struct(stringify!($name))
                    $($(.field(stringify!($field), &self.$field))*)?
                    .finish_non_exhaustive()
            }
        }
    )*};
}
