//! What the caller and the transport say of a deployment, and the process that follows from it.

use std::sync::Mutex;

use futures_util::future::BoxFuture;
use smallvec::SmallVec;

use crate::driver::process::{Process, Role};
use crate::error::{Error, ErrorKind};
use crate::protocol::{Definition, Protocol, Replicas};
use crate::transport::Limits;
use crate::wire::Upkeep;

/// The settings of a process that only `run_on` uses.
#[derive(Default)]
pub(in crate::driver) struct Settings {
    pub(super) member: Option<usize>,
    pub(super) limits: Limits,
    pub(super) upkeep: Upkeep,
    replicas: Vec<(String, usize)>,
    /// The mutex only keeps a process `Sync`.
    pub(super) end_of_admission: Option<Mutex<BoxFuture<'static, ()>>>,
}

#[cfg_attr(docsrs, doc(cfg(any(feature = "tcp", feature = "nats"))))]
impl<P: Role, A, F> Process<P, A, F> {
    fn set(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(self.settings.get_or_insert_default());
        self
    }

    /// Says which member of a family this is, counting from 0, for [`run_on`](Self::run_on).
    ///
    /// `run` and `run_local` go by the position in their array instead. A member of an open family
    /// is given its index when it joins.
    pub fn member(self, index: usize) -> Self {
        self.set(|settings| settings.member = Some(index))
    }

    /// Replaces the default timeouts and size limits of [`run_on`](Self::run_on).
    pub fn limits(self, limits: Limits) -> Self {
        self.set(|settings| settings.limits = limits)
    }

    /// Gives the size of a `family` whose `#[replicas]` is a range, for [`run_on`](Self::run_on).
    ///
    /// Every process of the run needs that size. Without this it is the length of the family's list
    /// of addresses.
    pub fn replicas(self, family: &str, size: usize) -> Self {
        self.set(|settings| settings.replicas.push((family.to_owned(), size)))
    }

    /// Closes admission to the open families of this process when `signal` completes, for
    /// [`run_on`](Self::run_on).
    ///
    /// The members that have joined go on, and later ones fail with [`ErrorKind::Refused`]. Without
    /// a signal, admission lasts until the process closes the family or ends.
    pub fn admit_until(self, signal: impl Future + Send + 'static) -> Self {
        let signal = Box::pin(async { drop(signal.await) });
        self.set(|settings| settings.end_of_admission = Some(Mutex::new(signal)))
    }
}

impl Settings {
    /// For a role of a part, whose player runs with `limits`.
    pub(in crate::driver) fn of_part(member: Option<usize>, limits: Limits) -> Self {
        Self { member, limits, upkeep: Upkeep::LEFT_TO_OUTER_RUN, ..Self::default() }
    }

    /// Whether it has no setting that is checked against the protocol in each run.
    pub(super) fn is_plain(&self) -> bool {
        self.replicas.is_empty() && self.end_of_admission.is_none()
    }

    /// The size of each definition, with 1 for an open family. `listed` asks the transport.
    pub(super) fn sizes(
        &self,
        protocol: &Protocol,
        listed: &dyn Fn(&str) -> Option<usize>,
    ) -> Result<SmallVec<[usize; 4]>, Error> {
        for (family, size) in &self.replicas {
            let definition = protocol.definitions.iter().find(|it| it.name == family);
            let problem = match definition.map(|it| (it.has_range(), &it.replicas)) {
                Some((true, _)) => continue,
                Some((_, Replicas::Fixed(fixed))) if fixed == size => continue,
                Some((_, Replicas::Fixed(fixed))) => format!("it has exactly {fixed}"),
                Some((_, Replicas::Open)) => "it is open: use `Limits::max_members`".to_owned(),
                _ => format!("`{}` has no such family", protocol.name),
            };
            let message = format!("cannot have {size} replicas of `{family}`, since {problem}");
            return Err(Error::new(ErrorKind::Config, message));
        }
        let size_of = |&Definition { name, ref replicas, .. }: &Definition| match *replicas {
            Replicas::Single | Replicas::Open => Ok(1),
            Replicas::Fixed(size) => Ok(size),
            Replicas::Between(..) | Replicas::AtLeast(_) => {
                let set = self.replicas.iter().rfind(|(family, _)| family == name);
                set.map(|&(_, size)| size).or_else(|| listed(name)).ok_or_else(|| {
                    let message = format!(
                        "the size of `{name}` is not known: list an address for each member, or \
                         give each process `.replicas(\"{name}\", size)`"
                    );
                    Error::new(ErrorKind::Config, message)
                })
            }
        };
        protocol.definitions.iter().map(size_of).collect()
    }

    /// Which member of its definition, which has `size` of them, this process is.
    pub(super) fn member_of(&self, definition: &Definition, size: usize) -> Result<usize, Error> {
        let predicate = match (&definition.replicas, self.member) {
            (Replicas::Single | Replicas::Open, None) => return Ok(0),
            (Replicas::Single, Some(member)) => {
                format!("is not a family, so it has no member {member}")
            }
            (Replicas::Open, Some(_)) => {
                "is an open family, whose members get their index when they join: leave out \
                 `.member(index)`"
                    .to_owned()
            }
            (_, Some(member)) if member < size => return Ok(member),
            (_, None) => {
                format!("is a family of {size}: say which member this is with `.member(index)`")
            }
            (_, Some(member)) => {
                format!("is a family of {size}, numbered from 0, so it has no member {member}")
            }
        };
        Err(Error::blame(ErrorKind::Config, definition.name.to_owned(), predicate))
    }
}
