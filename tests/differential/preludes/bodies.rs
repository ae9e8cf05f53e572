// The plain reading of a body: its peer is a constant, with an unbounded channel behind it.

use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;

use tokio::sync::{Mutex, mpsc};

type Outcome = Result<u64, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Debug)]
enum Label {
    Left,
    Right,
    Paid(u64),
}

enum Message {
    Value(u64),
    Label(Label),
    End,
}

type Inbox = (mpsc::UnboundedSender<Message>, Rc<Mutex<mpsc::UnboundedReceiver<Message>>>);

thread_local!(static INBOXES: RefCell<Vec<Inbox>> = RefCell::default());

/// The process with this number, as the other one sees it.
#[derive(Clone, Copy)]
struct Peer(usize);

impl Peer {
    fn post(self, message: Message) {
        INBOXES.with_borrow(|inboxes| inboxes[self.0].0.send(message).unwrap());
    }

    async fn next(self) -> Message {
        let inbox = INBOXES.with_borrow(|inboxes| inboxes[1 - self.0].1.clone());
        let message = inbox.lock().await.recv().await;
        message.unwrap()
    }

    fn send(self, value: u64) {
        self.post(Message::Value(value));
    }

    fn select(self, label: Label) {
        self.post(Message::Label(label));
    }

    fn send_all(self, items: impl IntoIterator<Item = u64>) {
        items.into_iter().for_each(|item| self.send(item));
        self.post(Message::End);
    }

    async fn recv<T: From<u64>>(self) -> T {
        let Message::Value(value) = self.next().await else { panic!("not a value") };
        value.into()
    }

    async fn offer(self) -> Label {
        let Message::Label(label) = self.next().await else { panic!("not a label") };
        label
    }

    async fn recv_all<T: From<u64>>(self) -> Vec<T> {
        let mut items = Vec::new();
        while let Message::Value(item) = self.next().await {
            items.push(item.into());
        }
        items
    }
}

fn fails_on(value: u64) -> Result<(), String> {
    if value % 3 == 0 { Err(format!("bad {value}")) } else { Ok(()) }
}

macro_rules! twice {
    ($step:expr) => {{
        $step;
        $step
    }};
}

/// As anyhow's, for an error of this crate's.
macro_rules! bail {
    ($text:expr) => {
        return Err(Box::<dyn std::error::Error + Send + Sync>::from($text))
    };
}

macro_rules! ensure {
    ($condition:expr, $text:expr) => {
        if !$condition {
            bail!($text);
        }
    };
}

/// The results of both processes, or the first to fail with its words.
async fn run_plain(
    p: impl Future<Output = Outcome>,
    q: impl Future<Output = Outcome>,
) -> Result<[u64; 2], (usize, String)> {
    let inboxes = [(), ()].map(|()| mpsc::unbounded_channel());
    INBOXES.set(inboxes.map(|(sender, receiver)| (sender, Rc::new(Mutex::new(receiver)))).into());
    let (mut p, mut q, mut results) = (pin!(p), pin!(q), [None; 2]);
    std::future::poll_fn(|cx| {
        for process in (0..2).filter(move |&process| results[process].is_none()) {
            let poll = || if process == 0 { p.as_mut().poll(cx) } else { q.as_mut().poll(cx) };
            match catch_unwind(AssertUnwindSafe(poll)) {
                Ok(Poll::Pending) => {}
                Ok(Poll::Ready(Ok(result))) => results[process] = Some(result),
                Ok(Poll::Ready(Err(error))) => {
                    return Poll::Ready(Err((process, format!("failed: {error}"))));
                }
                Err(panic) => {
                    let text = format!("panicked: {}", panic_text(&panic));
                    return Poll::Ready(Err((process, text)));
                }
            }
        }
        match results {
            [Some(p), Some(q)] => Poll::Ready(Ok([p, q])),
            _ => Poll::Pending,
        }
    })
    .await
}

/// Holds a run to the plain one. Once a process has failed, only its own log is determined.
fn compare(
    (expected, expected_logs): &(Result<[u64; 2], (usize, String)>, [Vec<u64>; 4]),
    found: Result<[Outcome; 2], chorex::Error>,
) {
    let found = found.map(|results| results.map(Result::unwrap)).map_err(|error| error.to_string());
    match expected {
        Ok(results) => assert_eq!((found, &logs()), (Ok(*results), expected_logs)),
        Err((process, words)) => {
            assert_eq!(found, Err(format!("process `{}` {words}", ["p", "q"][*process])));
            assert_eq!(logs()[*process], expected_logs[*process]);
        }
    }
}
