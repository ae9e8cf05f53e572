use super::*;

#[cfg(not(chorex_loom))]
mod plain {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn the_producer_is_blocked_only_beyond_the_capacity() {
        for capacity in 0..70 {
            let (mut producer, mut consumer) = ring(capacity, Sharing::Serial);
            let mut sent = 0;
            for received in 0..300 {
                while producer.has_room_or_park() {
                    producer.push(sent);
                    sent += 1;
                }
                assert!(sent - received > capacity.max(1), "{capacity}: {sent} - {received}");
                assert!(consumer.has_message_or_park());
                assert_eq!(consumer.pop().0, received);
            }
        }
    }

    #[test]
    fn an_exact_ring_holds_its_capacity_and_wakes_its_producer_for_each_message() {
        for capacity in 1..40 {
            for sharing in [Sharing::Parallel, Sharing::Serial] {
                let (mut producer, mut consumer) = exact_ring(capacity, sharing);
                let mut sent = 0;
                for received in 0..100 {
                    while producer.has_room_or_park() {
                        producer.push(sent);
                        sent += 1;
                    }
                    assert_eq!(sent - received, capacity);
                    assert!(consumer.has_message_or_park());
                    assert_eq!(consumer.pop(), (received, true));
                }
            }
        }
    }

    #[test]
    fn unread_messages_are_dropped_once() {
        let token = Rc::new(());
        let (mut producer, mut consumer) = ring(4, Sharing::Serial);
        for _ in 0..5 {
            assert!(producer.has_room_or_park());
            producer.push(token.clone());
        }
        assert!(consumer.has_message_or_park());
        drop((consumer.pop(), consumer));
        assert_eq!(Rc::strong_count(&token), 5);
        drop(producer);
        assert_eq!(Rc::strong_count(&token), 1);
    }

    #[test]
    fn counts_wrap() {
        let (mut producer, mut consumer) = ring(2, Sharing::Serial);
        let start = 0_usize.wrapping_sub(producer.ring.span);
        producer.ring.produced.set(start, Sharing::Serial);
        producer.ring.consumed.set(start, Sharing::Serial);
        (producer.count, producer.limit, consumer.count, consumer.limit) = (start, 0, start, start);
        for message in 0..20 {
            assert!(producer.has_room_or_park());
            producer.push(message);
            assert!(consumer.has_message_or_park());
            assert_eq!(consumer.pop().0, message);
        }
        assert!(!consumer.has_message_or_park());
    }
}

#[cfg(chorex_loom)]
mod interleaved {
    use loom::sync::Notify;
    use loom::thread;

    use super::*;
    use crate::bell::Board;
    use crate::protocol::ProcessId;

    /// Without a bound on preemptions the same tests take minutes. `LOOM_MAX_PREEMPTIONS` sets it.
    fn model(test: impl Fn() + Send + Sync + 'static) {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(4);
        builder.check(test);
    }

    type MakeRing = fn(usize, Sharing) -> (Producer<u8>, Consumer<u8>);

    /// Loom fails on a data race, and on the deadlock that a lost wake-up would cause.
    #[test]
    fn messages_arrive_in_order_and_no_wake_up_is_lost() {
        // One message more than each ring holds.
        stream_through(ring, 3);
        stream_through(exact_ring, 2);
    }

    fn stream_through(make: MakeRing, count: u8) {
        model(move || {
            let (mut producer, mut consumer) = make(1, Sharing::Parallel);
            let bells = std::sync::Arc::new((Notify::new(), Notify::new()));
            let their_bells = bells.clone();
            let sending = thread::spawn(move || {
                let (room, mail) = &*their_bells;
                for message in 0..count {
                    while !producer.has_room_or_park() {
                        room.wait();
                    }
                    if producer.push(message) {
                        mail.notify();
                    }
                }
            });
            let (room, mail) = &*bells;
            for expected in 0..count {
                while !consumer.has_message_or_park() {
                    mail.wait();
                }
                let (message, must_wake) = consumer.pop();
                assert_eq!(message, expected);
                if must_wake {
                    room.notify();
                }
            }
            sending.join().unwrap();
        });
    }

    /// The racer parks on both rings, and stays parked on the one that loses.
    #[test]
    fn a_race_of_a_message_and_room_misses_neither() {
        model(|| {
            let (mut to_peer, mut from_racer) = exact_ring(1, Sharing::Parallel);
            let (mut to_racer, mut from_peer) = exact_ring(1, Sharing::Parallel);
            assert!(to_peer.has_room_or_park());
            to_peer.push(0);
            let bell = std::sync::Arc::new(Notify::new());
            let their_bell = bell.clone();
            let peer = thread::spawn(move || {
                assert!(to_racer.has_room_or_park());
                if to_racer.push(7) {
                    their_bell.notify();
                }
                assert!(from_racer.has_message_or_park());
                if from_racer.pop().1 {
                    their_bell.notify();
                }
            });
            let (mut received, mut has_sent) = (Vec::new(), false);
            while received.is_empty() || !has_sent {
                if from_peer.has_message_or_park() {
                    received.push(from_peer.pop().0);
                } else if !has_sent && to_peer.has_room_or_park() {
                    to_peer.push(1);
                    has_sent = true;
                } else {
                    bell.wait();
                }
            }
            peer.join().unwrap();
            assert_eq!(received, [7]);
        });
    }

    /// A consumer that looks only at the rings whose bells have rung gets every message.
    #[test]
    fn a_bell_rings_for_each_message_that_finds_its_ring_parked() {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(2);
        builder.check(|| {
            let (board, mail) = (Board::new(ProcessId(0)), std::sync::Arc::new(Notify::new()));
            let mut consumers = Vec::new();
            let senders = [0, 1].map(|slot| {
                let ((mut producer, consumer), mail) = (ring(1, Sharing::Parallel), mail.clone());
                // A producer may start before it is watched.
                let sending = thread::spawn(move || {
                    for message in slot..2 {
                        if producer.push(message) {
                            producer.ring_bell();
                            mail.notify();
                        }
                    }
                });
                consumer.watch(board.bell(slot));
                consumers.push(consumer);
                sending
            });
            let (mut news, mut received) = (vec![0, 1], 0);
            loop {
                for slot in news.drain(..) {
                    while consumers[slot as usize].has_message_or_park() {
                        consumers[slot as usize].pop();
                        received += 1;
                    }
                }
                if received == 3 {
                    break;
                } else if board.has_news() {
                    board.take_news(&mut news);
                } else {
                    mail.wait();
                }
            }
            senders.into_iter().for_each(|sending| sending.join().unwrap());
        });
    }

    /// Each message is dropped by the closing, or by a producer that has seen it and lets go.
    #[test]
    fn closing_frees_the_producer_and_leaves_no_message_unnoticed() {
        model(|| {
            let (token, bell) = (std::sync::Arc::new(()), std::sync::Arc::new(Notify::new()));
            let (mut producer, mut consumer) = exact_ring(2, Sharing::Parallel);
            let (messages, their_bell) = ([(); 3].map(|()| token.clone()), bell.clone());
            let sending = thread::spawn(move || {
                for message in messages {
                    while !producer.has_room_or_park() && !producer.is_closed() {
                        their_bell.wait();
                    }
                    if !producer.has_room_at_hand()
                        || producer.push(message) && producer.is_closed()
                    {
                        return None;
                    }
                }
                Some(producer)
            });
            consumer.has_message_or_park();
            consumer.close(drop);
            bell.notify();
            let _still_held = sending.join().unwrap();
            assert_eq!(std::sync::Arc::strong_count(&token), 1);
        });
    }

    /// Also shows that a ring meant for ends that take turns stays free of races if it is misused.
    #[test]
    fn each_message_is_dropped_once_whichever_end_goes_first() {
        for sharing in [Sharing::Parallel, Sharing::Serial] {
            model(move || {
                let token = std::sync::Arc::new(());
                let (mut producer, mut consumer) = ring(1, sharing);
                let messages = [token.clone(), token.clone(), token.clone()];
                let sending = thread::spawn(move || {
                    for message in messages {
                        if producer.has_room_or_park() {
                            producer.push(message);
                        }
                    }
                });
                for _ in 0..2 {
                    if consumer.has_message_or_park() {
                        consumer.pop();
                    }
                }
                drop(consumer);
                sending.join().unwrap();
                if sharing == Sharing::Parallel {
                    assert_eq!(std::sync::Arc::strong_count(&token), 1);
                }
            });
        }
    }
}
