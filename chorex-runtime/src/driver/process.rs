//! A process that has its arguments and has not started.

use std::fmt;

use crate::protocol::Protocol;
use crate::run::panics::QuietDrop;

/// A process of a network, with its arguments. It does nothing until it is run.
///
/// Pass it to its module's `run` or `run_local` along with the other processes. With a
/// transport feature, `run_on` runs just this process, with its peers in other programs.
#[must_use = "a process does nothing until it is run"]
pub struct Process<P, A, F> {
    arguments: QuietDrop<A>,
    call: fn(A, P) -> F,
    #[cfg(feature = "wire")]
    pub(super) settings: Option<Box<super::remote::Settings>>,
}

/// The process whose body is `body`, to be called with its ports.
#[inline]
pub fn process<P, A: FnOnce(P) -> F, F>(body: A) -> Process<P, A, F> {
    Process {
        arguments: QuietDrop(Some(body)),
        call: |body, ports| body(ports),
        #[cfg(feature = "wire")]
        settings: None,
    }
}

impl<P, A, F> Process<P, A, F> {
    pub(super) fn start(mut self, ports: P) -> F {
        (self.call)(self.arguments.0.take().expect("a process starts once"), ports)
    }
}

#[cfg(feature = "simulation")]
type BoxedBody<'a, T> = std::pin::Pin<Box<dyn Future<Output = T> + Send + 'a>>;
#[cfg(feature = "simulation")]
type BoxedCall<'a, P, T> = Box<dyn FnOnce(P) -> BoxedBody<'a, T> + Send + 'a>;

#[cfg(feature = "simulation")]
impl<'a, P: 'a, A: Send + 'a, F: Future + Send + 'a> Process<P, A, F> {
    /// The same process, with a type that hides its body. The members of a family must have one
    /// type, so this lets real ones and stand-ins with different scripts be in the same family.
    pub fn boxed(self) -> Process<P, BoxedCall<'a, P, F::Output>, BoxedBody<'a, F::Output>> {
        let Self { mut arguments, call, .. } = self;
        let start = move |ports| -> BoxedBody<'a, F::Output> {
            Box::pin(call(arguments.0.take().expect("a process starts once"), ports))
        };
        Process {
            #[cfg(feature = "wire")]
            settings: self.settings,
            ..process(Box::new(start) as BoxedCall<'a, P, F::Output>)
        }
    }
}

impl<P: Role, A, F> fmt::Debug for Process<P, A, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}(..)", P::PROTOCOL.name, P::PROTOCOL.definitions[P::DEFINITION].name)
    }
}

/// Ties the ports of a definition to its place in a protocol.
pub trait Role {
    /// The protocol.
    const PROTOCOL: &'static Protocol;
    /// The index of the definition in it.
    const DEFINITION: usize;
    /// [`Plain`] or [`Service`].
    type Kind: Kind;
}

/// Decides the type of the result of `run_on`.
pub trait Kind {
    /// The result of a process whose body returns `T`.
    type Output<T>;

    /// The result, given what the body returned if it did.
    fn output<T>(returned: Option<T>) -> Option<Self::Output<T>>;
}

/// A process that must finish.
#[derive(Debug)]
pub enum Plain {}

/// A process that may be left waiting.
#[derive(Debug)]
pub enum Service {}

impl Kind for Plain {
    type Output<T> = T;

    fn output<T>(returned: Option<T>) -> Option<T> {
        returned
    }
}

impl Kind for Service {
    type Output<T> = Option<T>;

    fn output<T>(returned: Option<T>) -> Option<Option<T>> {
        Some(returned)
    }
}
