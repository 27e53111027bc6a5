//! Keeps a method's tuning in one place.

/// Declares a struct `Parameters`, and its `DEFAULTS` with these values.
macro_rules! parameters {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $value:expr,)*) => {
        pub struct Parameters {
            $($(#[$doc])* pub $name: $type,)*
        }

        pub const DEFAULTS: Parameters = Parameters { $($name: $value,)* };
    };
}

pub(crate) use parameters;
