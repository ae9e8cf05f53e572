//! When a killed program is reported over TCP.
//!
//! The test carries the connection between two live processes. When it ends that and closes the
//! port, each sees what it would if the other had been killed.

use std::future::pending;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Addresses, Tcp};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{self, Instant, sleep};

use crate::networks::PATIENT;
use crate::setup::{End, assert_blames, assert_says, listener, unless_hung};

chorex::network!(
    mod vigil {
        async fn caller(first: BoxFuture<'static, ()>) {
            first.await;
            callee.send(());
            callee.recv::<()>();
        }

        async fn callee(has_heard: oneshot::Sender<()>) {
            caller.recv::<()>();
            let _ = has_heard.send(());
            pending::<()>().await;
            caller.send(());
        }
    }
);

const SECOND: Duration = Duration::from_secs(1);
/// So long that no real delay matters beside it.
const SILENCE: Duration = Duration::from_secs(400);

/// A run that gives its result, and when it had that.
type Timed = JoinHandle<(Result<(), chorex::Error>, Instant)>;

/// A run in which nothing more will be sent. The callee's port is closed to the caller.
struct Scene {
    caller: Timed,
    callee: Timed,
    /// The test's ends of the connections with the callee and the caller.
    sockets: [TcpStream; 2],
}

impl Scene {
    async fn new(caller_has_address: bool, first: BoxFuture<'static, ()>) -> Self {
        let (front, back, unused) = (listener().await, listener().await, listener().await);
        let [at_front, at_back, at_unused] =
            [&front, &back, &unused].map(|socket| socket.local_addr().unwrap());
        close(unused).await;
        let known = match caller_has_address {
            true => Addresses::new().with("caller", at_unused),
            false => Addresses::new(),
        };
        let near = End::Tcp(Tcp::new(Addresses::new().with("callee", at_front)).start_run());
        let mut server = End::Tcp(Tcp::new(known).with_listener(back)).serve("callee").await;
        let (limits, (tell, told)) = (PATIENT.silence_timeout(SILENCE), oneshot::channel());
        let with_time = |result| (result, Instant::now());
        let caller = tokio::spawn(vigil::caller(first).limits(limits).run_on(near).map(with_time));
        let callee = tokio::spawn(async move {
            with_time(vigil::callee(tell).limits(limits).run_on(server.accept().await).await)
        });

        // On a slow machine, the caller may give up an attempt and make another.
        let mut told = told.map(Result::unwrap);
        loop {
            let mut near = front.accept().await.unwrap().0;
            let mut far = TcpStream::connect(at_back).await.unwrap();
            tokio::select! {
                () = &mut told => {}
                _ = copy_bidirectional(&mut near, &mut far) => continue,
            }
            close(front).await;
            return Self { caller, callee, sockets: [far, near] };
        }
    }
}

/// A program that another test is starting may hold a copy of the socket for a moment.
async fn close(socket: tokio::net::TcpListener) {
    let address = socket.local_addr().unwrap();
    drop(socket);
    while TcpStream::connect(address).await.is_ok() {
        sleep(Duration::from_millis(10)).await;
    }
}

fn reset(sockets: [TcpStream; 2]) {
    sockets.into_iter().for_each(|socket| socket.set_zero_linger().unwrap());
}

/// Checks that `run` has lost its peer for the given reason, and returns when.
async fn lost(run: Timed, peer: &str, why: &str) -> Instant {
    let (result, time) = run.await.unwrap();
    assert_says(&assert_blames(result, ErrorKind::Disconnected, peer), why);
    time
}

#[track_caller]
fn assert_after_a_second(time: Duration) {
    assert!((SECOND..SILENCE / 4).contains(&time), "{time:?}");
}

#[tokio::test]
async fn after_a_close_the_caller_knows_at_once_and_the_callee_after_a_second() {
    for (has_address, why) in [(false, "has not called again"), (true, "no longer at its address")]
    {
        let mut scene = unless_hung(Scene::new(has_address, async {}.boxed())).await;
        // While this task blocks, the paused clock stands still.
        let (hold, held) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || held.recv_timeout(SILENCE / 2));
        time::pause();
        let start = Instant::now();
        for socket in &mut scene.sockets {
            socket.shutdown().await.unwrap();
        }
        assert_eq!(lost(scene.caller, "callee", "nothing listens at").await, start);
        time::resume();
        drop(hold);
        assert_after_a_second(lost(scene.callee, "caller", why).await - start);
    }
}

#[tokio::test]
async fn after_a_reset_both_know_after_a_second_if_each_has_an_address() {
    let scene = unless_hung(Scene::new(true, async {}.boxed())).await;
    let start = Instant::now();
    reset(scene.sockets);
    assert_after_a_second(lost(scene.caller, "callee", "nothing listens at").await - start);
    assert_after_a_second(lost(scene.callee, "caller", "no longer at its address").await - start);
}

/// The last frame comes midway between two heartbeats, so that a quarter more or less shows.
#[tokio::test]
async fn after_a_reset_a_caller_without_an_address_has_the_silence_timeout_and_a_quarter() {
    let (tell, told) = oneshot::channel();
    let midway = async move {
        sleep(SECOND / 10).await;
        time::pause();
        time::advance(SILENCE / 8).await;
        time::resume();
        tell.send(Instant::now()).unwrap();
    };
    let scene = unless_hung(Scene::new(false, midway.boxed())).await;
    reset(scene.sockets);
    lost(scene.caller, "callee", "nothing listens at").await;
    // The callee has seen the reset by now, and waits only for timers.
    time::pause();
    let time = lost(scene.callee, "caller", "has not been restored").await - told.await.unwrap();
    assert!((SILENCE * 5 / 4..SILENCE * 7 / 4).contains(&time), "{time:?}");

    // With no run left, the task of the connection ends after about half a minute.
    let tasks_after = async |seconds| {
        sleep(seconds * SECOND).await;
        tokio::runtime::Handle::current().metrics().num_alive_tasks()
    };
    assert_eq!([tasks_after(25).await, tasks_after(15).await], [1, 0]);
}
