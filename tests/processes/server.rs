//! A server holds many clients at once, and frees what they took once they have left.

use std::cell::Cell;
use std::io::Read;
use std::pin::pin;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chorex::transport::Limits;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::JoinSet;

use crate::deployment::{Contact, Deployment, Medium, Program, Role, runtime};
use crate::pool_and_server::{Seen, tally};

const PROGRAMS: usize = 4;
/// Unoptimised programs on a busy machine are slow to get through thousands of handshakes.
const PATIENT: Limits = Limits::new()
    .connect_timeout(Duration::from_secs(200))
    .silence_timeout(Duration::from_secs(40));

/// Runs `count` clients, which stay until the program's input is closed.
pub fn call(count: usize, contact: &Contact) -> ExitCode {
    rlimit::increase_nofile_limit(count as u64 + 100).unwrap();
    let (release, released) = watch::channel(());
    std::thread::spawn(move || drop((std::io::stdin().read(&mut [0]), release)));
    runtime().block_on(async {
        let (end, mut clients) = (Arc::new(contact.end().await), JoinSet::new());
        // Unoptimised, one program takes longer over thousands of TLS handshakes than it is given.
        let at_once = if contact.medium == Medium::Tls { 16 } else { count };
        let turns = Arc::new(Semaphore::new(at_once));
        for _ in 0..count {
            let (end, mut released) = (end.clone(), released.clone());
            let turn = turns.clone().acquire_owned().await;
            let client = tally::client(1, async move {
                drop(turn);
                released.changed().await.or(Ok(()))
            });
            clients.spawn(async move { client.limits(PATIENT).run_on(&*end).await.unwrap() });
        }
        clients.join_all().await;
    });
    ExitCode::SUCCESS
}

fn descriptors() -> usize {
    std::fs::read_dir("/dev/fd").unwrap().count()
}

pub fn holds_clients_and_lets_go(medium: Medium, clients: usize) {
    let needed = clients as u64 + 100;
    assert!(rlimit::increase_nofile_limit(needed).unwrap() >= needed, "raise `ulimit -n`");
    let runtime = runtime();
    let deployment = runtime.block_on(Deployment::new(medium, "store", "client"));
    let ((close, closed), added, most_present) =
        (oneshot::channel::<()>(), Cell::new(0), Cell::new(0));
    let log = |seen| match seen {
        Seen::Added { present, .. } => {
            added.set(added.get() + 1);
            most_present.set(present.max(most_present.get()));
        }
        Seen::Failed(cause) => panic!("{cause}"),
    };
    let store = tally::store(log).limits(PATIENT).admit_until(closed);
    let mut store = pin!(store.run_on(&deployment.end));

    // The runtime has one thread, so this sees all that the server allocates and frees.
    let held_bytes = Cell::new(0);
    let mut serve_until = |is_done: &mut dyn FnMut() -> bool| {
        let start = Instant::now();
        while !is_done() {
            assert!(start.elapsed() < Duration::from_secs(200), "the test hung");
            let a_while =
                async { tokio::time::timeout(Duration::from_millis(50), &mut store).await };
            let change =
                allocation_counter::measure(|| assert!(runtime.block_on(a_while).is_err()));
            held_bytes.set(held_bytes.get() + change.bytes_current);
        }
    };
    // Gives the descriptors and the bytes in use while all are there, and after they have left.
    let mut visit = |programs: usize, each: usize| {
        let total = added.get() + programs * each;
        let start = |_| deployment.start(Role::Clients(each));
        let mut programs = Vec::from_iter((0..programs).map(start));
        serve_until(&mut || added.get() == total);
        let during = (descriptors(), held_bytes.get());
        programs.iter_mut().for_each(Program::close_input);
        serve_until(&mut || programs.iter_mut().all(Program::has_exited));
        for mut program in programs {
            assert!(program.wait().0.success());
        }
        let start = Instant::now();
        serve_until(&mut || start.elapsed() > Duration::from_millis(500));
        (during, (descriptors(), held_bytes.get()))
    };
    let (_, before) = visit(1, 1);
    let (during, after) = visit(PROGRAMS, clients / PROGRAMS);
    println!(
        "{medium:?}: descriptors and bytes were {before:?} before {clients} clients, {during:?} \
         with them, and {after:?} after"
    );
    assert_eq!((most_present.get(), after.0), (clients, before.0));
    assert!(after.1 - before.1 < (during.1 - before.1) / 2);

    // What is left is the room in its tables, which later clients use again. Over NATS, the trunk
    // of a program that has exited also stays for a while.
    let (_, later) = visit(1, clients / 10);
    let slack = if medium == Medium::Nats { 250_000 } else { 20_000 };
    assert!(later.0 == before.0 && later.1 < after.1 + slack, "{later:?}");

    drop(close);
    assert_eq!(runtime.block_on(store).unwrap(), (1 + clients + clients / 10) as u64);
}
