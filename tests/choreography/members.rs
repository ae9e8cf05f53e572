//! Steps at one member of a family.

use std::array::from_fn;

use crate::both;

#[tokio::test]
async fn each_member_chooses_in_turn_and_is_answered_alone() {
    chorex::choreography! {
        mod game {
            async fn dealer(mut deck: Vec<i32>);
            #[replicas(1..=3)]
            async fn player(first: i32) -> Vec<i32>;

            player.{ let mut hand = vec![first]; }
            for i in 0..player.len() {
                while player[i].(hand.iter().sum::<i32>() < 10) {
                    dealer.(deck.remove(0)) -> player[i].card: i32;
                    player[i].hand.push(card);
                }
            }
            return player.hand;
        }
    }
    let out = both!(game(game::dealer(vec![2, 3, 9, 4]), [6, 10, 1].map(game::player)));
    assert_eq!(out.player, [vec![6, 2, 3], vec![10], vec![1, 9]]);
}

#[tokio::test]
async fn a_variable_of_one_member_moves_borrows_and_hides_as_any_other() {
    chorex::choreography! {
        mod crew {
            const LEADER: usize = 1;
            async fn boss() -> String;
            #[replicas(3)]
            async fn worker() -> String;

            worker.{ let name = format!("w{}", worker.index()); }
            boss.("plan".to_owned()) -> worker[LEADER].mut plan: String;
            boss.("last".to_owned()) -> worker[2].name: String;
            worker[1].{ let edited = &mut plan; }
            worker.{ let mut report = name; }
            worker[LEADER].{ edited.push('!'); report += " leads"; }
            worker[1].plan -> boss.back;
            return boss.back, worker.report;
        }
    }
    let out = both!(crew(crew::boss(), from_fn(|_| crew::worker())));
    assert_eq!(out.boss, "plan!");
    assert_eq!(out.worker, ["w0", "w1 leads", "last"]);
}

#[tokio::test]
async fn members_send_to_each_other_and_perhaps_to_themselves() {
    chorex::choreography! {
        mod mesh {
            #[replicas(1..=3)]
            async fn node(own: u32) -> (Vec<u32>, String);

            node.{ let (mut heard, mut token) = (Vec::new(), String::new()); }
            for from in 0..node.len() {
                for to in 0..node.len() {
                    node[from].(own + to as u32) -> node[to].value: u32;
                    node[to].heard.push(value);
                }
            }
            for i in 0..node.len() {
                node[i].(format!("{token}{own} ")) -> node[(i + 1) % node.len()].passed: String;
                node[(i + 1) % node.len()].{ token = passed; }
            }
            return node.(heard, token);
        }
    }
    assert_eq!(both!(mesh([mesh::node(10)])).node, [(vec![10], "10 ".to_owned())]);
    let (heard, tokens): (Vec<_>, Vec<_>) =
        both!(mesh([10, 20, 30].map(mesh::node))).node.into_iter().unzip();
    assert_eq!(heard, [[10, 20, 30], [11, 21, 31], [12, 22, 32]]);
    assert_eq!(tokens, ["10 20 30 ", "10 ", "10 20 "]);
}

#[tokio::test]
async fn a_member_leads_its_own_family() {
    macro_rules! led {
        ($name:ident, $($size:tt)*) => {
            chorex::choreography! {
                mod $name {
                    #[replicas($($size)*)]
                    async fn node(mut own: u32) -> u32;

                    loop {
                        node.own -> node[1].all: u32;
                        if node[1].(all.iter().sum::<u32>() > 20) {
                            node[1].(all[0]) -> node.first: u32;
                            return node.(own * 100 + first);
                        }
                        node[1].{ let mut turned = all; turned.rotate_left(1); }
                        node[1].turned -> each node.next: u32;
                        node.{ own += next; }
                    }
                }
            }
        };
    }
    led!(fixed, 3);
    led!(ranged, 2..=3);
    assert_eq!(both!(fixed([1, 2, 3].map(fixed::node))).node, [808, 908, 708]);
    assert_eq!(both!(ranged([1, 2, 3].map(ranged::node))).node, [808, 908, 708]);
}

#[tokio::test]
async fn only_the_members_that_need_to_know_are_told() {
    chorex::choreography! {
        mod few {
            async fn boss(urgent: bool);
            #[replicas(4)]
            async fn worker(own: u8) -> u8;

            worker.{ let mut own: u8 = own; }
            if boss.urgent {
                boss.7 -> worker[3].extra: u8;
                worker[3].{ own += extra; }
            }
            if worker[0].own != worker[2].own {
                worker[1].{ own = 0; }
            }
            (worker[1] -> worker[0], boss [Over], worker[0].own -> worker[2]._);
            return worker.own;
        }
    }
    assert_eq!(both!(few(few::boss(true), [1, 2, 3, 4].map(few::worker))).worker, [1, 0, 3, 11]);
    assert_eq!(both!(few(few::boss(false), [3, 2, 3, 4].map(few::worker))).worker, [3, 2, 3, 4]);
    let inserted = few::CHOREOGRAPHY.lines().filter(|line| line.contains("[Then"));
    let mut told: Vec<_> = inserted.filter_map(|line| line.trim().split("[Then").next()).collect();
    told.sort_unstable();
    assert_eq!(told, ["boss->worker[3]", "worker[0]->worker[1]"]);
}

#[tokio::test]
async fn a_member_ends_the_search_for_everyone() {
    chorex::choreography! {
        mod search {
            async fn client(wanted: char) -> Option<usize>;
            #[replicas(3)]
            async fn shard(letters: &'static str) -> usize;

            shard.{ let mut tried = 0; }
            for i in 0..shard.len() {
                client.wanted -> shard[i].wanted;
                for shard[i].letter in shard[i].letters.chars() {
                    shard[i].{ tried += 1; }
                    if shard[i].(letter == wanted) {
                        return client.(Some(i)), shard.tried;
                    }
                }
            }
            return client.None, shard.tried;
        }
    }
    let shards = || ["ab", "cde", "f"].map(search::shard);
    let out = both!(search(search::client('d'), shards()));
    assert_eq!((out.client, out.shard), (Some(1), [2, 2, 0]));
    let out = both!(search(search::client('z'), shards()));
    assert_eq!((out.client, out.shard), (None, [2, 3, 1]));
}

#[tokio::test]
async fn a_loop_visits_the_members_of_a_family_of_any_size() {
    chorex::choreography! {
        mod table {
            async fn dealer(mut deck: Vec<u32>) -> Vec<(usize, String)>;
            #[replicas(1..)]
            async fn player(name: String, mut score: u32) -> u32;

            dealer.{ let mut seated = Vec::new(); }
            for one in player.iter() {
                if one.(score == 0) {
                    continue;
                }
                one.name -> dealer.name;
                dealer.seated.push((one.index(), name));
                while one.(score < 10 + one.index() as u32) {
                    dealer.(deck.remove(0)) -> one.card: u32;
                    one.{ score += card; }
                }
            }
            return dealer.seated, player.score;
        }
    }
    let players = || [("a", 7), ("b", 0), ("c", 10)].map(|of| table::player(of.0.into(), of.1));
    let out = both!(table(table::dealer(vec![2, 1, 5]), players()));
    assert_eq!(out.dealer, [(0, "a".to_owned()), (2, "c".to_owned())]);
    assert_eq!(out.player, [10, 0, 15]);
}

#[tokio::test]
async fn members_of_two_families_meet() {
    chorex::choreography! {
        mod market {
            #[replicas(2)]
            async fn buyer(limit: u32) -> u32;
            #[replicas(1..=3)]
            async fn seller(price: u32) -> u32;

            buyer.{ let mut spent = 0; }
            seller.{ let mut sold = 0; }
            seller.price -> buyer[0].prices;
            buyer[0].{ spent += prices.len() as u32 * 100; }
            for one in buyer.iter() {
                for other in seller.iter() {
                    other.price -> one.price;
                    if one.(price <= limit) {
                        one.{ spent += price; }
                        other.{ sold += 1; }
                    }
                }
            }
            return buyer.spent, seller.sold;
        }
    }
    let out = both!(market([3, 5].map(market::buyer), [2, 4, 6].map(market::seller)));
    assert_eq!((out.buyer, out.seller), ([302, 6], vec![2, 1, 0]));
}
