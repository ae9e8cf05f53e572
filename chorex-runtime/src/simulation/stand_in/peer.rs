//! What a script calls.

use std::any::type_name;
use std::fmt;
use std::future::{pending, poll_fn};
use std::panic::Location;
use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use super::ends::{Ends, Links};
use super::messages::{Carries, Label, Value, Variants};
use super::script::{Attempt, Script};
use crate::error::ErrorKind;
use crate::link::{Blocked, Endpoint};
use crate::lock::lock;
use crate::run::Awaited;

/// A peer of a stand-in. Its methods are those of [`Messaging`].
pub struct Peer<Out, In> {
    ends: Arc<Mutex<Ends<Out, In>>>,
    script: Script,
    definition: usize,
    member: usize,
}

/// A family that a stand-in talks to.
pub struct Members<Out, In>(Peer<Out, In>);

/// The communications of a stand-in. Each must be awaited.
///
/// The run fails with [`ErrorKind::Protocol`] at one that the real process cannot do at that point,
/// and at a message that is not the one that the script asks for. rustc infers `Which`.
pub trait Messaging<Out, In, Which> {
    /// Sends a value.
    fn send<T>(&self, value: T) -> impl Future<Output = ()>
    where
        Out: Carries<Value, T, Which>;

    /// Sends a label: a variant of your enum, or a unit struct of the module `stand_in`.
    fn select<T>(&self, label: T) -> impl Future<Output = ()>
    where
        Out: Carries<Label, T, Which>;

    /// Receives a value.
    fn recv<T>(&self) -> impl Future<Output = T>
    where
        In: Carries<Value, T, Which>;

    /// Receives a label: any variant of the enum `T`, or the label that the unit struct `T` is.
    fn offer<T>(&self) -> impl Future<Output = T>
    where
        In: Carries<Label, T, Which>;
}

impl<Out: Variants, In: Variants, Which> Messaging<Out, In, Which> for Peer<Out, In> {
    #[track_caller]
    fn send<T>(&self, value: T) -> impl Future<Output = ()>
    where
        Out: Carries<Value, T, Which>,
    {
        self.put(self.attempt(true), Out::wrap(value), type_name::<T>())
    }

    #[track_caller]
    fn select<T>(&self, label: T) -> impl Future<Output = ()>
    where
        Out: Carries<Label, T, Which>,
    {
        self.put(self.attempt(true), Out::wrap(label), type_name::<T>())
    }

    #[track_caller]
    fn recv<T>(&self) -> impl Future<Output = T>
    where
        In: Carries<Value, T, Which>,
    {
        self.take(self.attempt(false), In::unwrap)
    }

    #[track_caller]
    fn offer<T>(&self) -> impl Future<Output = T>
    where
        In: Carries<Label, T, Which>,
    {
        self.take(self.attempt(false), In::unwrap)
    }
}

/// The name of a type without its path, if it has no arguments.
fn short(name: &str) -> &str {
    let is_path = name.chars().all(|it| it.is_alphanumeric() || it == '_' || it == ':');
    name.rsplit("::").next().filter(|_| is_path).unwrap_or(name)
}

impl<Out: Variants, In: Variants> Peer<Out, In> {
    #[doc(hidden)]
    pub fn new(ends: Arc<Mutex<Ends<Out, In>>>, script: &Script, definition: usize) -> Self {
        Self { ends, script: script.clone(), definition, member: 0 }
    }

    #[doc(hidden)]
    pub fn links(&self) -> &dyn Links {
        &*self.ends
    }

    #[track_caller]
    fn attempt(&self, is_outgoing: bool) -> Attempt {
        let location = Location::caller();
        Attempt { peer: self.definition, member: self.member, is_outgoing, location }
    }

    fn name(&self) -> String {
        self.script.peer_name(self.definition, Some(self.member))
    }

    async fn put(&self, attempt: Attempt, mut message: Option<Out>, ty: &'static str) {
        let Some(site) = message.as_ref().and_then(|it| self.script.advance(attempt, it.variant()))
        else {
            let other = || format!("a variant of `{}` that is no label here", short(ty));
            let what = message.as_ref().map_or_else(other, Out::describe);
            return self
                .script
                .stray(attempt, format!("it sends {what} to `{}`", self.name()))
                .await;
        };
        poll_fn(|cx| {
            let mut ends = lock(&self.ends);
            ready!(ends.poll_joined(self.member));
            let sender = ends.sender(self.member).expect("the real process sends on this link");
            match sender.try_send(&mut message, site, cx) {
                Ok(()) => return Poll::Ready(()),
                Err(blocked) => sender.endpoint.wait(site, blocked),
            }
            Poll::Pending
        })
        .await;
    }

    async fn take<T>(&self, attempt: Attempt, unwrap: fn(In) -> Result<T, In>) -> T {
        let (peer, ty) = (self.name(), short(type_name::<T>()));
        let Some(site) = self.script.site_for(attempt) else {
            return self.script.stray(attempt, format!("it waits for `{ty}` from `{peer}`")).await;
        };
        let message = poll_fn(|cx| {
            let mut ends = lock(&self.ends);
            ready!(ends.poll_joined(self.member));
            let receiver = ends.receiver(self.member).expect("the real process uses this link");
            match receiver.try_receive(site, cx) {
                Ok(message) => return Poll::Ready(Some(message)),
                Err(Blocked::ForEver) => return Poll::Ready(None),
                // As if it had a timer: a service that rested here would not finish its script.
                Err(Blocked::ForNow) => {
                    let Endpoint { run, owner, peer } = &receiver.endpoint;
                    run.set_racing(
                        *owner,
                        site,
                        &[*peer],
                        Awaited { timer: true, ..Awaited::default() },
                    );
                }
                Err(blocked) => receiver.endpoint.wait(site, blocked),
            }
            Poll::Pending
        });
        let instead = match message.await.map(|message| (message.variant(), unwrap(message))) {
            Some((variant, Ok(payload))) => match self.script.advance(attempt, variant) {
                Some(_) => return payload,
                None => {
                    let deed = format!("it takes `{}` from `{peer}`", In::NAMES[variant]);
                    return self.script.stray(attempt, deed).await;
                }
            },
            Some((_, Err(message))) => format!("sent {}", message.describe()),
            None => "has ended".to_owned(),
        };
        let location = attempt.location;
        let predicate = format!("expects `{ty}` from `{peer}` at {location}, which {instead}");
        self.script.abort(ErrorKind::Protocol, predicate);
        pending().await
    }
}

impl<Out: Variants, In: Variants> Members<Out, In> {
    #[doc(hidden)]
    pub fn new(ends: Arc<Mutex<Ends<Out, In>>>, script: &Script, definition: usize) -> Self {
        Self(Peer::new(ends, script, definition))
    }

    #[doc(hidden)]
    pub fn links(&self) -> &dyn Links {
        self.0.links()
    }

    /// The member with this index. In an open family, a communication waits until it has joined.
    ///
    /// # Panics
    ///
    /// If the family is not open and has no such member, or if that is the stand-in itself.
    #[track_caller]
    pub fn get(&self, index: usize) -> Peer<Out, In> {
        let Peer { script, definition, .. } = &self.0;
        let (sizes, family) =
            (&script.run().sizes, &script.run().protocol.definitions[*definition]);
        if !family.is_open() {
            let (name, size) = (family.name, sizes.of(*definition));
            assert!(index < size, "`{name}.get({index})` is out of range: the size is {size}");
            let is_own = script.is_own(sizes.first_of(*definition).member(index));
            assert!(!is_own, "`{name}.get({index})` is the stand-in itself");
        }
        Peer { member: index, ..self.0.clone() }
    }
}

impl<Out, In> Clone for Peer<Out, In> {
    fn clone(&self) -> Self {
        Self { ends: self.ends.clone(), script: self.script.clone(), ..*self }
    }
}

impl<Out, In> Clone for Members<Out, In> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<Out, In> fmt::Debug for Peer<Out, In> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.script.peer_name(self.definition, Some(self.member)))
    }
}

impl<Out, In> fmt::Debug for Members<Out, In> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.script.peer_name(self.0.definition, None))
    }
}
