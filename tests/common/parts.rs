//! What parts do wherever they run. The parent module says how to run a network, with `Way` and
//! `outputs!`, and makes tests of these cases.

use std::time::Duration;

use chorex::ErrorKind;
use tokio::time::sleep;

use super::{Way, outputs};

/// Passes the names of the cases to a macro.
macro_rules! with_cases {
    ($($callback:tt)*) => {
        $($callback)*! {
            a_part_runs_again_and_again_between_outer_messages,
            a_module_runs_itself_with_generic_messages,
            families_play_roles,
            a_boss_runs_a_part_with_the_member_that_it_holds,
            services_and_races_stay_inside_their_part,
            a_failure_in_a_part_is_that_of_its_player,
            a_player_that_may_fail_takes_only_its_part_with_it,
            endless_recursion_fails_the_run,
        }
    };
}
pub(crate) use with_cases;

const MOMENT: Duration = Duration::from_millis(20);

chorex::network!(
    pub mod swap {
        async fn left<T>(value: T) -> T {
            right.send::<T>(value);
            right.recv::<T>()
        }

        async fn right<U, F: FnOnce(&U)>(value: U, look: F) -> U {
            let theirs: U = left.recv();
            look(&theirs);
            left.send::<U>(value);
            theirs
        }
    }
);

chorex::network!(
    mod relay {
        async fn source(bytes: usize) {
            middle.send_all((0..8).map(|_| vec![1_u8; bytes]));
        }

        async fn middle() {
            for chunk in source.recv_all::<Vec<u8>>() {
                sink.select(More);
                sink.send(chunk.len());
            }
            sink.select(Done);
        }

        async fn sink() -> usize {
            sleep(MOMENT).await;
            let mut sum = 0;
            while let More = middle.offer() {
                sum += middle.recv::<usize>();
            }
            sum
        }
    }
);

chorex::network!(
    mod rounds {
        async fn near() -> Vec<u32> {
            async fn trade<T>(value: T) -> T {
                swap::left::<T>(value).run_with(right = far)
            }
            let mut seen = Vec::new();
            for round in 0..3 {
                far.send(round);
                seen.push(trade::<u32>(round).await);
            }
            assert_eq!(trade::<String>("near".to_owned()).await, "far");
            // It leaves the part first, and sends while `third` is still in it.
            relay::source(300_000).run_with(sink = third, middle = far);
            third.send(5_usize);
            seen
        }

        async fn far() {
            for _ in 0..3 {
                let round: u32 = near.recv();
                let check = |theirs: &u32| assert_eq!(*theirs, round);
                swap::right::<u32, _>(round + 10, check).run_with(left = near);
            }
            swap::right::<String, _>("far".to_owned(), |_| ()).run_with(left = near);
            relay::middle().run_with(source = near, sink = third);
        }

        async fn third() -> usize {
            relay::sink().run_with(source = near, middle = far) + near.recv::<usize>()
        }
    }
);

pub async fn a_part_runs_again_and_again_between_outer_messages(way: Way) {
    let outputs = outputs!(way, rounds { near(), far(), third() }).unwrap();
    assert_eq!(outputs, (vec![10, 11, 12], (), 2_400_005));
}

chorex::network!(
    pub mod sort {
        async fn owner<T: Ord>(mut items: Vec<T>) -> Vec<T> {
            if items.len() <= 1 {
                helper.select(Done);
                return items;
            }
            helper.select(Split);
            helper.send::<Vec<T>>(items.split_off(items.len() / 2));
            let mut sorted = self::owner::<T>(items).run_with(helper = helper);
            self::helper::<T>().run_with(owner = helper);
            sorted.extend(helper.recv::<Vec<T>>());
            sorted.sort();
            sorted
        }

        async fn helper<T: Ord>() {
            let Split = owner.offer() else { return };
            let half: Vec<T> = owner.recv();
            sort::helper::<T>().run_with(owner = owner);
            let half = sort::owner::<T>(half).run_with(helper = owner);
            owner.send::<Vec<T>>(half);
        }
    }
);

pub async fn a_module_runs_itself_with_generic_messages(way: Way) {
    let shuffled = || Vec::from_iter((0..23_u8).map(|number| number * 7 % 23));
    let (sorted, ()) = outputs!(way, sort { owner(shuffled()), helper::<u8>() }).unwrap();
    assert_eq!(sorted, Vec::from_iter(0..23));
}

chorex::network!(
    pub mod poll {
        async fn chair(motion: usize) -> usize {
            voter.broadcast(motion);
            voter.gather::<usize>().into_iter().sum()
        }

        #[replicas(1..)]
        async fn voter() {
            chair.send(chair.recv::<usize>() + voter.index());
        }
    }
);

chorex::network!(
    mod ring {
        #[replicas(2..=4)]
        async fn node(value: usize) -> usize {
            node[(node.index() + 1) % node.len()].send(value);
            node[(node.index() + node.len() - 1) % node.len()].recv::<usize>()
        }
    }
);

chorex::network!(
    mod crowd {
        async fn boss() -> usize {
            poll::chair(100).run_with(voter = worker)
        }

        #[replicas(3)]
        async fn worker() -> (usize, usize) {
            poll::voter().run_with(chair = boss);
            let before = ring::node(worker.index()).run_with(node = worker);
            let traded = if worker.index() == 0 {
                swap::left::<usize>(70).run_with(right = worker[2])
            } else if worker.index() == 2 {
                swap::right::<usize, _>(72, |_| ()).run_with(left = worker[0])
            } else {
                0
            };
            (before, traded)
        }
    }
);

pub async fn families_play_roles(way: Way) {
    let (votes, workers) = outputs!(way, crowd { boss(); worker[3](|_| crowd::worker()) }).unwrap();
    assert_eq!((votes, workers), (303, vec![(2, 72), (0, 0), (1, 70)]));
}

chorex::network!(
    mod pool {
        async fn boss() -> (usize, usize) {
            let votes = poll::chair(10).run_with(voter = worker);
            let mut sum = 0;
            while let Some(member) = worker.next() {
                sum += swap::left::<usize>(member.index()).run_with(right = member);
            }
            (votes, sum)
        }

        #[replicas(1..)]
        async fn worker(gift: usize) -> usize {
            poll::voter().run_with(chair = boss);
            swap::right::<usize, _>(gift, |_| ()).run_with(left = boss)
        }
    }
);

pub async fn a_boss_runs_a_part_with_the_member_that_it_holds(way: Way) {
    let outputs = outputs!(way, pool { boss(); worker[4](|index| pool::worker(1 << index)) });
    assert_eq!(outputs.unwrap(), ((46, 15), vec![0, 1, 2, 3]));
}

chorex::network!(
    mod count {
        async fn asker() -> u32 {
            counter.send(2_u32);
            counter.send(3_u32);
            counter.recv::<u32>() + counter.recv::<u32>()
        }

        #[service]
        async fn counter() -> u32 {
            loop {
                tokio::select! {
                    number = asker.recv::<u32>() => asker.send(number * number),
                    () = std::future::pending::<()>() => {}
                }
            }
        }
    }
);

chorex::network!(
    mod served {
        async fn client() -> u32 {
            let first = count::asker().run_with(counter = server);
            first + count::asker().run_with(counter = server)
        }

        #[service]
        async fn server() {
            loop {
                assert_eq!(count::counter().run_with(asker = client), None);
            }
        }
    }
);

pub async fn services_and_races_stay_inside_their_part(way: Way) {
    assert_eq!(outputs!(way, served { client(), server() }).unwrap(), (26, None));
}

chorex::network!(
    pub mod parse {
        async fn asker(text: &'static str) -> u32 {
            parser.send(text.to_owned());
            parser.recv::<u32>()
        }

        async fn parser() {
            let text: String = asker.recv();
            assert!(text != "panic", "as asked");
            asker.send(text.parse::<u32>()?);
        }
    }
);

chorex::network!(
    pub mod strict {
        async fn client(text: &'static str) -> u32 {
            parse::asker(text).run_with(parser = server)
        }

        async fn server() {
            parse::parser().run_with(asker = client);
        }
    }
);

pub async fn a_failure_in_a_part_is_that_of_its_player(way: Way) {
    for (text, kind, message) in [
        ("x", ErrorKind::Failed, "failed as `parser` of `parse`: invalid digit found in string"),
        ("panic", ErrorKind::Panicked, "panicked as `parser` of `parse`: as asked"),
    ] {
        let error = outputs!(way, strict { client(text), server() }).unwrap_err();
        assert_eq!((error.kind(), error.process()), (kind, Some("server")));
        assert_eq!(error.to_string(), format!("process `server` {message}"));
    }
}

chorex::network!(
    pub mod lenient {
        async fn boss(texts: [&'static str; 4]) -> Vec<Result<u32, String>> {
            let mut results = Vec::new();
            for member in worker.iter() {
                match parse::asker(texts[member.index()]).run_with(parser = member) {
                    Ok(number) => {
                        member.send(number);
                        results.push(Ok(number));
                    }
                    Err(error) => results.push(Err(error.to_string())),
                }
            }
            results
        }

        #[may_fail]
        #[replicas(1..)]
        async fn worker(comes: bool) -> u32 {
            comes.then_some(()).ok_or("stayed away")?;
            parse::parser().run_with(asker = boss);
            boss.recv::<u32>()
        }
    }
);

pub async fn a_player_that_may_fail_takes_only_its_part_with_it(way: Way) {
    let texts = ["1", "x", "3", "4"];
    let outputs = outputs!(way, lenient {
        boss(texts); may_fail worker[4](|index| lenient::worker(index != 2))
    });
    let (results, workers) = outputs.unwrap();
    let in_part = "process `worker[1]` failed as `parser` of `parse`: ";
    assert!(results[1].as_ref().is_err_and(|error| error.starts_with(in_part)), "{results:?}");
    let before = Err("process `worker[2]` failed: stayed away".to_owned());
    assert_eq!([&results[0], &results[2], &results[3]], [&Ok(1), &before, &Ok(4)]);
    let workers = Vec::from_iter(workers.into_iter().map(Result::ok));
    assert_eq!(workers, [Some(1), None, None, Some(4)]);
}

chorex::network!(
    pub mod ask {
        async fn asker() -> Option<u32> {
            tokio::select! {
                answer = oracle.recv::<u32>() => Some(answer),
                _ = oracle.ended() => None,
            }
        }

        #[may_fail]
        async fn oracle(answer: &'static str) {
            asker.send(answer.parse::<u32>()?);
        }
    }
);

chorex::network!(
    pub mod descend {
        async fn upper(levels: u32) -> u32 {
            if levels == 0 {
                lower.select(Bottom);
                return 0;
            }
            lower.select(Deeper);
            descend::upper(levels - 1).run_with(lower = lower) + 1
        }

        async fn lower() {
            match upper.offer() {
                Bottom => {}
                Deeper => descend::lower().run_with(upper = upper),
            }
        }
    }
);

pub async fn endless_recursion_fails_the_run(way: Way) {
    assert_eq!(outputs!(way, descend { upper(64), lower() }).unwrap(), (64, ()));
    let error = outputs!(way, descend { upper(u32::MAX), lower() }).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooDeep, "{error}");
    assert!(error.to_string().contains("cannot start `descend`"), "{error}");
}
