//! Other modules as steps, and the `def`s that run as modules.

use std::array::from_fn;

use crate::both;

chorex::network!(
    pub mod agree {
        async fn first(secret: u64) -> u64 {
            second.send(secret);
            secret + second.recv::<u64>()
        }
        async fn second(secret: u64) -> u64 {
            let theirs: u64 = first.recv();
            first.send(secret);
            secret + theirs
        }
    }
);

#[tokio::test]
async fn a_module_is_one_step_and_its_results_stay_with_its_players() {
    chorex::choreography! {
        mod app {
            async fn client(is_private: bool) -> u64;
            async fn gateway() -> u64;
            async fn store() -> u64;

            let (client.key, gateway.outer) = agree::run(client.first(1), gateway.second(10));
            if client.is_private {
                return client.key, gateway.outer, store.0;
            }
            let store.inner: u64 =
                crate::parts::agree::run(store.second(300), gateway.first(outer));
            store.inner -> client.inner;
            return client.(key + inner), gateway.outer, store.inner;
        }
    }
    let out = both!(app(app::client(false), app::gateway(), app::store()));
    assert_eq!((out.client, out.gateway, out.store), (322, 11, 311));
    assert_eq!(both!(app(app::client(true), app::gateway(), app::store())).store, 0);
    for shown in [app::CHOREOGRAPHY, app::DIAGRAM] {
        assert_eq!(shown.lines().filter(|line| line.contains("agree")).count(), 2, "{shown}");
    }
}

chorex::choreography! {
    mod total {
        async fn root() -> u64;
        #[replicas(3)]
        async fn leaf(own: u64);

        leaf.own -> leaf[+1].other;
        leaf.(own * other) -> root.all: u64;
        return root.(all.iter().sum());
    }
}

#[tokio::test]
async fn members_and_families_play_roles() {
    chorex::choreography! {
        mod app {
            async fn boss() -> u64;
            #[replicas(3)]
            async fn worker();

            worker.{ let mut keys = 0; }
            for one in worker.iter() {
                let one.key = agree::run(boss.first(1), one.second(one.index() as u64));
                one.{ keys += key; }
            }
            let worker[2].key = agree::run(worker[0].first(keys), worker[2].second(keys));
            worker[2].{ keys = key; }
            return total::run(boss.root(), worker.leaf(keys), leaf = worker);
        }
    }
    assert_eq!(both!(app(app::boss(), from_fn(|_| app::worker()))).boss, 2 + 8 + 4);
}

#[tokio::test]
async fn a_merge_sort_recurses_over_three_processes() {
    chorex::choreography! {
        mod sort {
            async fn alice(items: Vec<i64>) -> (Vec<i64>, String);
            async fn bob();
            async fn carol();

            def sort<role a, role b, role c, T: Ord>(a.mut items: Vec<T>) -> a.Vec<T> {
                if a.(items.len() <= 1) {
                    return a.items;
                }
                a.(items.split_off(items.len() / 2)) -> c.right: Vec<T>;
                a.items -> b.left;
                let b.left = sort::<b, c, a>(b.left);
                let c.right = sort::<c, a, b>(c.right);
                return merge::<a, b, c, T>(b.left, c.right);
            }

            def merge<role a, role b, role c, T: Ord>(b.mut left: Vec<T>, c.mut right: Vec<T>)
                -> a.Vec<T>
            {
                b.(left.pop()) -> c.theirs: Option<T>;
                if c.(theirs.as_ref() < right.last()) {
                    c.theirs -> b.back;
                    b.left.extend(back);
                    c.(right.pop()) -> a.greatest: Option<T>;
                    let a.mut rest = merge(b.left, c.right);
                    a.rest.extend(greatest);
                    return a.rest;
                }
                c.theirs -> a.greatest;
                if let Some(greatest) = a.greatest {
                    let a.mut rest = merge(b.left, c.right);
                    a.rest.push(greatest);
                    return a.rest;
                }
                return a.(Vec::new());
            }

            let alice.numbers = sort::<alice, bob, carol, i64>(alice.items);
            let bob.letters = sort::<bob, alice, carol, char>(bob.("merge".chars().collect()));
            bob.(String::from_iter(letters)) -> alice.word: String;
            return alice.(numbers, word);
        }
    }
    let items = || vec![9, 1, 4, 7, 5, 2, 3, 0, 4, 8];
    let out = both!(sort(sort::alice(items()), sort::bob(), sort::carol()));
    assert_eq!(out.alice, (vec![0, 1, 2, 3, 4, 4, 5, 7, 8, 9], "eegmr".to_owned()));
}

fn base() -> u64 {
    100
}

#[tokio::test]
async fn two_procedures_recurse_through_each_other_and_see_the_same_names() {
    chorex::choreography! {
        mod nested {
            const ROUNDS: usize = 2;
            fn base() -> u64 { 1 }

            async fn p(depth: u64) -> (u64, Vec<u64>);
            async fn q();

            def down<F: Fn(u64) -> u64>(p.depth: u64, p.step: &F, p.log: &mut Vec<u64>) -> q.u64 {
                if p.(depth == 0) {
                    return q.(super::base() + self::base() + base());
                }
                let q.mut sum = across(p.(depth - 1), p.step, p.log);
                for _ in 0..ROUNDS {
                    p.(step(depth)) -> q.part: u64;
                    q.{ sum += part; }
                }
                return q.sum;
            }

            def across<F: Fn(u64) -> u64>(p.depth: u64, p.step: &F, p.log: &mut Vec<u64>) -> q.u64 {
                p.log.push(depth);
                return down(p.depth, p.step, p.log);
            }

            p.{ let mut log = Vec::new(); }
            let q.sum = down(p.depth, p.(&|depth| depth * 1000), p.(&mut log));
            q.sum -> p.sum;
            return p.(sum, log);
        }
    }
    assert_eq!(both!(nested(nested::p(3), nested::q())).p, (12_102, vec![2, 1, 0]));
}

#[tokio::test]
async fn a_member_plays_a_role_of_a_procedure() {
    chorex::choreography! {
        mod game {
            async fn dealer(mut deck: Vec<u8>);
            #[replicas(1..)]
            async fn guest(first: u8) -> u8;
            #[replicas(2)]
            async fn regular(first: u8) -> u8;

            def turn<role player>(player.mut sum: u8, dealer.deck: &mut Vec<u8>) -> player.u8 {
                while player.(sum < 10) {
                    dealer.(deck.remove(0)) -> player.card: u8;
                    player.{ sum += card; }
                }
                return player.sum;
            }

            guest.{ let mut score = 0; }
            regular.{ let mut score = 0; }
            for one in guest.iter() {
                let one.sum = turn(one.first, dealer.(&mut deck));
                one.{ score += sum; }
            }
            for i in (0..regular.len()).rev() {
                let regular[i].sum = turn(regular[i].first, dealer.(&mut deck));
                regular[i].{ score += sum; }
            }
            return guest.score, regular.score;
        }
    }
    let dealer = || game::dealer(vec![1, 2, 3, 4]);
    let out = both!(game(dealer(), [8, 10].map(game::guest), [9, 9].map(game::regular)));
    assert_eq!((out.guest, out.regular), (vec![11, 10], [13, 12]));
}

chorex::network!(
    mod double {
        async fn asker(number: u32) -> u32 {
            doubler.send(number);
            doubler.recv::<u32>()
        }

        async fn doubler() {
            asker.send(2 * asker.recv::<u32>());
        }
    }
);

#[tokio::test]
async fn a_def_may_have_the_name_of_a_module_that_it_runs() {
    chorex::choreography! {
        mod namesake {
            async fn boss() -> u32;
            #[replicas(2)]
            async fn worker();

            def double<role member>() -> boss.u32 {
                return double::run(boss.asker(21), member.doubler());
            }

            return double::<worker[1]>();
        }
    }
    let workers = || [namesake::worker(), namesake::worker()];
    assert_eq!(both!(namesake(namesake::boss(), workers())).boss, 42);
}
