//! Answers what comes to a listener: a call, a new trunk, or the return of a trunk's caller.

use std::io;
use std::io::ErrorKind::{InvalidData, PermissionDenied};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::{Semaphore, mpsc, watch};
use tokio::time::{sleep, timeout};

use super::Addresses;
use super::call::{self, Call, Request, Return, Search, Secret};
use super::carrier::TcpCarrier;
use super::dispatcher::{Dispatcher, Newcomer, Rejection, Taker, WaitingCall};
use super::line::Line;
use super::listener::MAX_CALLERS;
use super::node::Node;
use super::recovery::{Contact, Recovery, Registry, Restored, Side};
use super::security::{KeysInUse, Security, explain};
use crate::identity::Identity;
use crate::transport::answer::{Answer, Delay};
use crate::transport::rendezvous::{DELAY_NOTICE, within};
use crate::transport::trunk::{Accepted, Incoming, Trunk};
use crate::transport::{Connection, conduit};

/// How long a caller has for TLS and for saying who it is. A real peer that is cut off calls again.
const IDENTIFY_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a call waits for its run before the caller must call again.
pub(super) const RUN_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Reception {
    dispatcher: Arc<Dispatcher>,
    registry: Arc<Registry>,
    security: Security,
    addresses: Arc<Addresses>,
    pub(super) trunks: Accepted,
    /// For the calls on trunks that wait for their runs.
    places: Arc<Semaphore>,
    /// Closes with the listener.
    pub(super) life: watch::Receiver<()>,
}

impl Reception {
    pub(super) fn new(node: &Node, life: watch::Receiver<()>) -> Self {
        Self {
            dispatcher: node.dispatcher.clone(),
            registry: node.registry.clone(),
            security: node.security.clone(),
            addresses: node.addresses.clone(),
            trunks: Accepted::default(),
            places: Arc::new(Semaphore::new(MAX_CALLERS)),
            life,
        }
    }

    /// `mute_token` is dropped at the first byte.
    pub(super) async fn receive(
        self: Arc<Self>,
        stream: TcpStream,
        address: SocketAddr,
        mute_token: Arc<()>,
    ) {
        let keys = self.security.keys_in_use();
        let identify = async {
            stream.readable().await?;
            drop(mute_token);
            self.identify(stream, address).await
        };
        let (connection, who, request) = match within(IDENTIFY_TIMEOUT, identify).await {
            Some(Ok(identified)) => identified,
            Some(Err(error)) if matches!(error.kind(), InvalidData | PermissionDenied) => {
                let why = explain(&error);
                return self
                    .dispatcher
                    .note_refusal(format!("a call from {address} failed: {why}"));
            }
            _ => return,
        };
        match request {
            Request::Call(call, search, None) => {
                let waiting = self.dispatcher.enqueue(call, search.as_ref());
                pass_on(waiting, search, Line::Own(connection), who).await;
            }
            Request::Call(call, _, Some(secret)) => {
                let keep = self.keep(connection, (who, keys), call, secret);
                let _ = timeout(IDENTIFY_TIMEOUT, keep).await;
            }
            Request::Return(request) => {
                let _ = timeout(IDENTIFY_TIMEOUT, self.take_back(connection, &who, request)).await;
            }
        }
    }

    async fn identify(
        &self,
        stream: TcpStream,
        address: SocketAddr,
    ) -> io::Result<(Box<dyn Connection>, Identity, Request)> {
        stream.set_nodelay(true)?;
        let (mut connection, credentials) = self.security.accept(stream).await?;
        let request = call::read_request(&mut *connection).await;
        match request.and_then(|it| Ok((credentials.identify(it.caller(), address)?, it))) {
            Ok((identity, request)) => Ok((connection, identity, request)),
            Err(error) => {
                let _ = refuse(&mut Line::Own(connection), &error.to_string()).await;
                Err(error)
            }
        }
    }

    /// Makes the connection a trunk.
    async fn keep(
        self: Arc<Self>,
        mut connection: Box<dyn Connection>,
        (who, keys): (Identity, KeysInUse),
        Call { from, to, .. }: Call,
        secret: Secret,
    ) -> Option<()> {
        let addresses = self.addresses.get(&from).ok().flatten().unwrap_or_default().to_vec();
        let (security, me, peer) = (self.security.clone(), to.clone(), from.clone());
        let contact = Contact { security, secret, me, peer, addresses };
        let recovery = Recovery::new((contact, Side::Callee), (&who, keys), &self.registry)?;
        call::write(&mut *connection, &Answer::Kept).await.ok()?;
        let reception = self.clone();
        let on_call = Box::new(move |call| reception.take_call(call, &to));
        let carrier = TcpCarrier::new(connection, recovery);
        self.trunks.add(&Trunk::start(carrier, (&from, who), Some(on_call)));
        Some(())
    }

    /// A call that is dropped here is made again by its caller.
    fn take_call(&self, call: Incoming, to: &str) {
        let call = match call.manner.is_direct {
            true => self.dispatcher.offer_to_server(call, to),
            false => Some(call),
        };
        let Some(Incoming { circuit, run, starter, manner }) = call else { return };
        // Such a caller counts on a server, and would not answer a call from this end.
        if manner.is_direct && manner.is_early {
            return;
        }
        circuit.hold();
        let Ok(place) = self.places.clone().try_acquire_owned() else { return };
        let starter = starter.map(|name| name.to_string());
        let has_others = manner.must_not_wait();
        let search = Search { starter, has_others, may_start: manner.may_start };
        let run = run.as_str().to_owned();
        let call = Call { run, from: circuit.caller().to_owned(), to: to.to_owned() };
        let waiting = self.dispatcher.enqueue(call, Some(&search));
        let (who, mut life) = (circuit.identity(), self.life.clone());
        tokio::spawn(async move {
            tokio::select! {
                biased;
                () = pass_on(waiting, Some(search), Line::Shared(circuit), who) => drop(place),
                _ = life.changed() => {}
            }
        });
    }

    async fn take_back(&self, connection: Box<dyn Connection>, who: &Identity, request: Return) {
        let side = if request.received.is_some() { Side::Callee } else { Side::Caller };
        match (self.registry.find((request.secret, side), who), request.received) {
            (Some(trunk), Some(received)) => {
                drop(trunk.send(Restored { connection, received }).await)
            }
            (Some(_), None) => drop(Line::Own(connection).answer(Answer::CallingBack).await),
            (None, _) => {
                let reason =
                    "it does not know that connection, so it is another program".to_owned();
                let _ = Line::Own(connection).answer(Answer::Refused(reason)).await;
            }
        }
    }
}

/// Gives a call to its run once that wants it.
async fn pass_on(call: WaitingCall, search: Option<Search>, mut line: Line, who: Identity) {
    let Ok(Some(outcome)) = timeout(RUN_TIMEOUT, hold(call, search, &mut line)).await else {
        return;
    };
    match outcome {
        Ok(Taker::Peer(run)) => drop(run.send((line, who))),
        Ok(Taker::Family(run)) => {
            drop(timeout(RUN_TIMEOUT, pass_on_newcomer(line, who, run)).await)
        }
        Err(Rejection::TryAgain) => {}
        Err(Rejection::Refused(reason)) => {
            let _ = timeout(IDENTIFY_TIMEOUT, refuse(&mut line, reason)).await;
        }
    }
}

/// Waits for the run of a call. Gives nothing if the caller leaves first, or has to.
async fn hold(
    mut call: WaitingCall,
    mut search: Option<Search>,
    line: &mut Line,
) -> Option<Result<Taker, Rejection>> {
    loop {
        tokio::select! {
            biased;
            () = line.abandoned() => return None,
            outcome = call.find_run() => return Some(outcome),
            () = sleep(DELAY_NOTICE), if search.is_some() => {}
        }
        let must_leave = search.take()?.has_others;
        let delay = call.delay(must_leave);
        let is_over = must_leave && delay != Delay::Taken;
        line.answer(Answer::NotYet(delay)).await.ok().filter(|()| !is_over)?;
    }
}

/// Answers here, so that a caller that does not read holds up no other.
async fn pass_on_newcomer(
    mut line: Line,
    who: Identity,
    run: mpsc::Sender<Newcomer>,
) -> Option<()> {
    let place = run.reserve().await.ok()?;
    line.answer(Answer::Accepted).await.ok()?;
    place.send((conduit::into_connection(line.into_conduit()), who));
    Some(())
}

async fn refuse(line: &mut Line, reason: &str) -> io::Result<()> {
    #[cfg(feature = "tracing")]
    tracing::warn!(target: "chorex", reason, "refused a connection");
    line.answer(Answer::Refused(reason.to_owned())).await
}
