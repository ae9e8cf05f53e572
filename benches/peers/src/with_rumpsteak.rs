//! The three programs in Rumpsteak, a tokio task for each role.

use rumpsteak::choice::Choice;
use rumpsteak::role::{From, Role, Roles, To, ToFrom};
use rumpsteak::{Branch, End, Label, Receive, Result, Select, Send, try_session};
use tokio::spawn;

use crate::in_memory::{run_ping_pong, run_ring, run_stream};
use crate::measure::{compare, on, one_thread, two_workers};

pub fn compare_all() {
    for (name, runtime) in [("1-thread", &one_thread()), ("2-workers", &two_workers())] {
        let case = |program: &str| format!("rumpsteak/{name}/{program}");
        compare(&case("ping-pong"), 2, &|n| on(runtime, run_ping_pong(n)), &|n| {
            on(runtime, ping_pong::run(n))
        });
        compare(&case("stream"), 1, &|n| on(runtime, run_stream(n)), &|n| {
            on(runtime, stream::run(n))
        });
        compare(&case("ring"), 3, &|n| on(runtime, run_ring(n)), &|n| on(runtime, ring::run(n)));
    }
}

struct More(u64);
struct Done;

#[derive(Label)]
enum Message {
    More(More),
    Done(Done),
}

/// Spawns a role's session.
macro_rules! task {
    ($role:ident, $session:expr) => {
        spawn(async move { try_session(&mut $role, $session).await.unwrap() })
    };
}

mod ping_pong {
    use super::*;

    #[derive(Roles)]
    struct Both(A, B);

    #[derive(Role)]
    #[message(Message)]
    struct A(#[route(B)] ToFrom<B>);

    #[derive(Role)]
    #[message(Message)]
    struct B(#[route(A)] ToFrom<A>);

    #[derive(Choice)]
    #[role('a, A)]
    #[allow(dead_code)]
    enum Ping<'a> {
        More(More, Receive<'a, A, B, More, Select<'a, A, B, Ping<'a>>>),
        Done(Done, End<'a>),
    }

    #[derive(Choice)]
    #[role('b, B)]
    enum Pong<'b> {
        More(More, Send<'b, B, A, More, Branch<'b, B, A, Pong<'b>>>),
        Done(Done, End<'b>),
    }

    async fn ping<'a>(mut s: Select<'a, A, B, Ping<'a>>, count: u64) -> Result<(u64, End<'a>)> {
        let mut sum = 0;
        for number in 0..count {
            let (More(back), next) = s.select(More(number))?.receive().await?;
            (sum, s) = (sum + back, next);
        }
        Ok((sum, s.select(Done)?))
    }

    async fn pong<'b>(mut s: Branch<'b, B, A, Pong<'b>>) -> Result<((), End<'b>)> {
        loop {
            match s.branch().await? {
                Pong::More(number, next) => s = next.send(number)?,
                Pong::Done(Done, end) => return Ok(((), end)),
            }
        }
    }

    pub async fn run(count: u64) -> u64 {
        let Both(mut a, mut b) = Both::default();
        let sum = task!(a, |s| ping(s, count));
        task!(b, pong).await.unwrap();
        sum.await.unwrap()
    }
}

mod stream {
    use super::*;

    #[derive(Roles)]
    struct Both(A, B);

    #[derive(Role)]
    #[message(Message)]
    struct A(#[route(B)] To<B>);

    #[derive(Role)]
    #[message(Message)]
    struct B(#[route(A)] From<A>);

    #[derive(Choice)]
    #[role('a, A)]
    #[allow(dead_code)]
    enum Source<'a> {
        More(More, Select<'a, A, B, Source<'a>>),
        Done(Done, End<'a>),
    }

    #[derive(Choice)]
    #[role('b, B)]
    enum Sink<'b> {
        More(More, Branch<'b, B, A, Sink<'b>>),
        Done(Done, End<'b>),
    }

    async fn source<'a>(mut s: Select<'a, A, B, Source<'a>>, count: u64) -> Result<((), End<'a>)> {
        for number in 0..count {
            s = s.select(More(number))?;
        }
        Ok(((), s.select(Done)?))
    }

    async fn sink<'b>(mut s: Branch<'b, B, A, Sink<'b>>) -> Result<(u64, End<'b>)> {
        let mut sum = 0;
        loop {
            match s.branch().await? {
                Sink::More(More(number), next) => (sum, s) = (sum + number, next),
                Sink::Done(Done, end) => return Ok((sum, end)),
            }
        }
    }

    pub async fn run(count: u64) -> u64 {
        let Both(mut a, mut b) = Both::default();
        let sum = task!(b, sink);
        task!(a, |s| source(s, count)).await.unwrap();
        sum.await.unwrap()
    }
}

mod ring {
    use super::*;

    #[derive(Roles)]
    struct All(A, B, C);

    #[derive(Role)]
    #[message(Message)]
    struct A(#[route(B)] To<B>, #[route(C)] From<C>);

    #[derive(Role)]
    #[message(Message)]
    struct B(#[route(A)] From<A>, #[route(C)] To<C>);

    #[derive(Role)]
    #[message(Message)]
    struct C(#[route(A)] To<A>, #[route(B)] From<B>);

    #[derive(Choice)]
    #[role('a, A)]
    #[allow(dead_code)]
    enum First<'a> {
        More(More, Receive<'a, A, C, More, Select<'a, A, B, First<'a>>>),
        Done(Done, End<'a>),
    }

    #[derive(Choice)]
    #[role('b, B)]
    enum Second<'b> {
        More(More, Send<'b, B, C, More, Branch<'b, B, A, Second<'b>>>),
        Done(Done, Send<'b, B, C, Done, End<'b>>),
    }

    #[derive(Choice)]
    #[role('c, C)]
    enum Third<'c> {
        More(More, Send<'c, C, A, More, Branch<'c, C, B, Third<'c>>>),
        Done(Done, End<'c>),
    }

    async fn first<'a>(mut s: Select<'a, A, B, First<'a>>, count: u64) -> Result<(u64, End<'a>)> {
        let mut sum = 0;
        for number in 0..count {
            let (More(back), next) = s.select(More(number))?.receive().await?;
            (sum, s) = (sum + back, next);
        }
        Ok((sum, s.select(Done)?))
    }

    async fn second<'b>(mut s: Branch<'b, B, A, Second<'b>>) -> Result<((), End<'b>)> {
        loop {
            match s.branch().await? {
                Second::More(number, next) => s = next.send(number)?,
                Second::Done(done, next) => return Ok(((), next.send(done)?)),
            }
        }
    }

    async fn third<'c>(mut s: Branch<'c, C, B, Third<'c>>) -> Result<((), End<'c>)> {
        loop {
            match s.branch().await? {
                Third::More(number, next) => s = next.send(number)?,
                Third::Done(Done, end) => return Ok(((), end)),
            }
        }
    }

    pub async fn run(count: u64) -> u64 {
        let All(mut a, mut b, mut c) = All::default();
        let (sum, middle) = (task!(a, |s| first(s, count)), task!(b, second));
        task!(c, third).await.unwrap();
        middle.await.unwrap();
        sum.await.unwrap()
    }
}
