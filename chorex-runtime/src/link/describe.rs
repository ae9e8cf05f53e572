//! The text of a message, for the history of a simulation. Without that feature there is none.

/// The enum of a lane.
pub trait Describe {
    /// The message on one line.
    #[cfg(feature = "simulation")]
    fn describe(&self) -> String;
}

#[cfg(not(feature = "simulation"))]
impl<M> Describe for M {}

/// Implements [`Describe`], given each variant with its label or the name of its type.
#[cfg(feature = "simulation")]
#[doc(hidden)]
#[macro_export]
macro_rules! __describe_lane {
    ($lane:ident [$($parameter:ident)*] $($variant:ident $(($payload:ident))? $name:literal)*) => {
        impl<$($parameter),*> $crate::__private::Describe for $lane<$($parameter),*> {
            fn describe(&self) -> ::std::string::String {
                #[allow(unused_imports)]
                use $crate::__private::simulation::{HasDebug, HasNoDebug, Shown};
                match *self {
                    $(Self::$variant $((ref $payload))? => ::core::option::Option::None
                        $(.or((&Shown($payload)).debug_text()))?
                        .unwrap_or_else(|| ::std::string::String::from($name)),)*
                }
            }
        }
    };
}

/// Implements nothing, since every type is [`Describe`].
#[cfg(not(feature = "simulation"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __describe_lane {
    ($($lane:tt)*) => {};
}
