//! Warnings. On stable Rust a macro can only cause one by mentioning a deprecated item.

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;

#[derive(Clone, Copy)]
pub enum Warning {
    UnreachedArm,
    UnreachedCommunication,
    UnreachedStep,
    SkipsHandler,
    LockedStream,
    EndlessRun,
}

impl Warning {
    const ALL: [Self; 6] = [
        Self::UnreachedArm,
        Self::UnreachedCommunication,
        Self::UnreachedStep,
        Self::SkipsHandler,
        Self::LockedStream,
        Self::EndlessRun,
    ];

    /// The name of the deprecated constant, and its note.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::UnreachedArm => {
                ("UNREACHED_ARM", "no run of this network selects this label here")
            }
            Self::UnreachedCommunication => {
                ("UNREACHED_COMMUNICATION", "no run of this network completes this communication")
            }
            Self::SkipsHandler => (
                "FAILS_THE_RUN",
                "a `?` or a `bail!` in a procedure fails the whole run, and the caller never gets \
                 this error to handle: to pass it back, `match` on it and `return Err(..)`",
            ),
            Self::LockedStream => (
                "LOCK_HELD_WHILE_SENDING",
                "these items borrow from a lock, which stays held while the stream waits for its \
                 receiver: `collect` or `clone` them first",
            ),
            Self::EndlessRun => (
                "RUN_NEVER_ENDS",
                "once the other processes have finished, this one goes on for ever, so the run \
                 never ends: leave its loop by an arm such as `_ = peer.ended() => break`",
            ),
            Self::UnreachedStep => {
                ("UNREACHED_STEP", "no run of this choreography gets here, so this is not compiled")
            }
        }
    }

    /// A statement that makes rustc warn at `span`.
    pub fn at(self, span: Span) -> TokenStream {
        let constant = Ident::new(self.words().0, span);
        quote!(let () = #constant;)
    }
}

/// The constants that [`Warning::at`] mentions.
pub fn constants() -> TokenStream {
    let constants = Warning::ALL.map(Warning::words).map(|(name, note)| {
        let name = Ident::new(name, Span::call_site());
        quote! {
            #[deprecated = #note]
            #[allow(dead_code)]
            #[doc(hidden)]
            const #name: () = ();
        }
    });
    constants.into_iter().collect()
}
