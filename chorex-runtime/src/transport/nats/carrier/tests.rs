//! Carriers whose packets the test delivers by hand: lost, repeated, reordered or made up.

use fastrand::Rng;
use futures_util::FutureExt;
use tokio::runtime::{Builder, Runtime};

use super::super::packet::tests::{all_packets, message};
use super::*;

/// The runtime must not be driven, so that the client never connects and only queues its packets.
fn carrier(runtime: &Runtime) -> NatsCarrier {
    let _context = runtime.enter();
    let options = async_nats::ConnectOptions::new().retry_on_initial_connect();
    let client = options.client_capacity(1 << 20).connect("127.0.0.1:0").now_or_never();
    let client = client.unwrap().unwrap();
    let mailbox = Mailbox::open(&client).now_or_never().unwrap().unwrap();
    NatsCarrier::new(&client, mailbox, ("peer".into(), ClientId(*b"by hand!")))
}

fn idle_runtime() -> Runtime {
    Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

fn context() -> Context<'static> {
    Context::from_waker(Waker::noop())
}

impl NatsCarrier {
    fn hear(&mut self, packet: Packet<'_>) -> Result<(), Cause> {
        self.take(&message(packet.encode(&[])), &mut Vec::new())
    }
}

#[test]
fn pieces_that_are_lost_repeated_or_reordered_give_each_byte_once() {
    for seed in 0..50 {
        let (runtime, mut random) = (idle_runtime(), Rng::with_seed(seed));
        let [mut sender, mut receiver] = [(); 2].map(|()| carrier(&runtime));
        let text = Vec::from_iter((0..1000).map(|_| random.u8(..)));
        let (mut taken, mut received, mut pieces) = (0, Vec::new(), Vec::new());
        for step in 0.. {
            assert!(step < 100_000 && text.starts_with(&received), "seed {seed}");
            if taken == text.len() && sender.is_delivered() {
                break;
            }
            let end = text.len().min(taken + random.usize(1..20));
            let count = sender.send(&mut context(), &text[taken..end], random.bool());
            if count > 0 {
                pieces.push(sender.unconfirmed.back().unwrap().payload.clone());
            }
            taken += count;
            // Any of the recent pieces, and any confirmation that the receiver may have sent.
            let piece = random.choice(pieces.iter().rev().take(WINDOW as usize + 2)).unwrap();
            receiver.take(&message(piece.clone()), &mut received).unwrap();
            sender.hear(Packet::Got { arrived: random.u64(..=receiver.arrived) }).unwrap();
        }
        assert!(received == text && sender.confirmed_bytes == 1000, "seed {seed}");
    }
}

#[test]
fn no_packet_makes_a_carrier_panic_or_lose_count() {
    for seed in 0..200 {
        let (runtime, mut random) = (idle_runtime(), Rng::with_seed(seed));
        let (mut carrier, mut taken, _context) = (carrier(&runtime), 0, runtime.enter());
        for _ in 0..200 {
            let known = [0, carrier.arrived, carrier.next, carrier.round, u64::MAX];
            let numbers = [(); 3]
                .map(|()| random.choice(known).unwrap().wrapping_add_signed(random.i64(-1..=1)));
            // Most are for a trunk.
            let variant = if random.bool() { random.usize(..16) } else { random.usize(11..15) };
            let mut message = message(all_packets(numbers)[variant].encode(b"x"));
            if random.u8(..8) == 0 {
                message.status = Some(async_nats::StatusCode::NO_RESPONDERS);
                message.subject = format!("inbox.{}", numbers[0]).into();
            }
            let (arrived, mut bytes) = (carrier.arrived, Vec::new());
            if let Err(cause) = carrier.take(&message, &mut bytes) {
                assert_eq!(cause.kind, ErrorKind::Protocol);
            }
            assert_eq!(carrier.arrived - arrived, bytes.len() as u64);
            match random.u8(..3) {
                0 => carrier.tick(&mut context()),
                _ => taken += carrier.send(&mut context(), b"abc", random.bool()) as u64,
            }
            assert!(carrier.unconfirmed.len() as u64 <= WINDOW);
            assert!((carrier.confirmed()..=carrier.window.sent()).contains(&carrier.next));
            assert_eq!(carrier.bytes_before(carrier.window.sent()), taken);
            assert!(carrier.undelivered_from().is_none_or(|from| from <= taken));
            assert!(carrier.flushed(&mut context(), taken) <= taken);
        }
    }
}

#[test]
fn the_eighth_loss_in_ten_seconds_ends_the_trunk_at_both_ends() {
    let (runtime, clock) = (idle_runtime(), idle_runtime());
    let [mut receiver, mut sender] = [(); 2].map(|()| carrier(&runtime));
    let own = clock.block_on(async {
        for round in 0..14 {
            if round == 7 {
                tokio::time::advance(LOSS_PERIOD).await;
            }
            // A question that is repeated is about the same loss.
            for _ in 0..2 {
                receiver.hear(Packet::Check { sent: 1, round }).unwrap();
                assert_eq!(receiver.owed, Some(Packet::Missing { arrived: 0, round }));
            }
        }
        receiver.hear(Packet::Check { sent: 1, round: 14 })
    });
    for cause in [own, sender.hear(receiver.owed.unwrap())].map(Result::unwrap_err) {
        assert_eq!(cause.kind, ErrorKind::Protocol);
        assert!(cause.text.contains("subscription capacity"), "{cause}");
    }
}
