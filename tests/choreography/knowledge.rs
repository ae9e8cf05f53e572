//! Who is told of a choice, counted in the extracted choreography. The cases use
//! `explicit_selections` where they claim that nothing at all is inserted.

use crate::both;

/// How many selections for `process` are written in a choreography.
fn told(choreography: &str, process: &str) -> usize {
    choreography.matches(&format!(">{process}[")).count()
}

#[tokio::test]
async fn only_a_process_whose_branches_differ_is_told() {
    chorex::choreography! {
        mod three {
            async fn chooser(flag: bool);
            async fn differs() -> u8;
            async fn same() -> u8;
            async fn absent() -> u8;

            differs.{ let mut seen = 0; }
            same.{ let mut seen = 0; }
            if chooser.flag {
                differs.{ seen = 1; }
                chooser.1 -> same.x: u8;
                same.{ seen += x; }
            } else {
                chooser.2 -> same.x: u8;
                same.{ seen += x; }
            }
            same.seen -> absent.x: u8;
            return differs.seen, same.seen, absent.x;
        }
    }
    assert_eq!(
        ["differs", "same", "absent"].map(|process| told(three::CHOREOGRAPHY, process)),
        [2, 0, 0]
    );
    let out = both!(three(three::chooser(false), three::differs(), three::same(), three::absent()));
    assert_eq!((out.differs, out.same, out.absent), (0, 2, 2));
}

#[tokio::test]
async fn a_process_told_by_a_third_one_is_not_told_again() {
    chorex::choreography! {
        mod relayed {
            async fn p(flag: bool);
            async fn q();
            async fn r() -> u8;

            if p.flag {
                p.1 -> r.x: u8;
                q -> r [Left];
                return r.x;
            } else {
                p.2 -> r.x: u8;
                q -> r [Right];
                return r.(10 * x);
            }
        }
    }
    assert!(!relayed::CHOREOGRAPHY.contains("p->r["), "{}", relayed::CHOREOGRAPHY);
    assert_eq!((told(relayed::CHOREOGRAPHY, "q"), told(relayed::CHOREOGRAPHY, "r")), (2, 2));
    assert_eq!(both!(relayed(relayed::p(true), relayed::q(), relayed::r())).r, 1);
    assert_eq!(both!(relayed(relayed::p(false), relayed::q(), relayed::r())).r, 20);
}

#[tokio::test]
async fn nested_choices_of_one_process_cost_one_label() {
    chorex::choreography! {
        mod nested {
            async fn p(number: u8);
            async fn q() -> char;

            if p.(number == 0) {
                return q.'a';
            } else if p.(number == 1) {
                return q.'b';
            }
            return q.'c';
        }
    }
    assert_eq!(told(nested::CHOREOGRAPHY, "q"), 3);
    for (number, letter) in [(0, 'a'), (1, 'b'), (2, 'c')] {
        assert_eq!(both!(nested(nested::p(number), nested::q())).q, letter);
    }
}

#[tokio::test]
async fn equal_inner_choices_need_no_word_of_the_outer_one() {
    chorex::choreography! {
        mod twice {
            async fn p(outer: bool);
            async fn q(inner: bool);
            async fn r() -> u8;

            if p.outer {
                if q.inner { return r.1; }
            } else {
                if q.inner { return r.1; }
            }
            return r.2;
        }
    }
    assert!(!twice::CHOREOGRAPHY.contains("p->"), "{}", twice::CHOREOGRAPHY);
    assert_eq!(both!(twice(twice::p(true), twice::q(false), twice::r())).r, 2);
}

#[tokio::test]
async fn a_bystander_hears_nothing_of_a_loop() {
    chorex::choreography! {
        mod waiting {
            async fn p(mut left: u8);
            async fn q();
            async fn after() -> u8;
            async fn at_exit() -> u8;

            q.{ let mut sum = 0; }
            at_exit.{ let last; }
            loop {
                p.left -> q.item: u8;
                p.{ left -= 1; }
                if q.item.is_multiple_of(2) { continue; }
                q.{ sum += item; }
                if p.(left == 0) {
                    q.item -> at_exit.item: u8;
                    at_exit.{ last = item; }
                    break;
                }
            }
            q.sum -> after.sum: u8;
            return after.sum, at_exit.last;
        }
    }
    assert_eq!(["after", "at_exit"].map(|process| told(waiting::CHOREOGRAPHY, process)), [0, 0]);
    let out = both!(waiting(waiting::p(5), waiting::q(), waiting::after(), waiting::at_exit()));
    assert_eq!((out.after, out.at_exit), (9, 1));
}

#[tokio::test]
async fn a_bystander_hears_once_which_way_a_loop_ended() {
    chorex::choreography! {
        mod endings {
            async fn p(mut items: Vec<u8>);
            async fn q();
            async fn judge() -> &'static str;

            while let Some(item) = p.items.pop() {
                p.item -> q.item: u8;
                if q.(item == 0) {
                    return judge."poisoned";
                }
            }
            return judge."clean";
        }
    }
    // One label on each way out, and none on the way round.
    assert_eq!(told(endings::CHOREOGRAPHY, "judge"), 2);
    assert_eq!(
        both!(endings(endings::p(vec![0, 1, 2]), endings::q(), endings::judge())).judge,
        "poisoned"
    );
    assert_eq!(
        both!(endings(endings::p(vec![1, 2]), endings::q(), endings::judge())).judge,
        "clean"
    );
}

#[tokio::test]
async fn a_bystander_hears_nothing_of_a_recursion() {
    chorex::choreography! {
        mod recursion {
            async fn p(start: u8);
            async fn q();
            async fn r() -> u8;

            def down(p.left: u8, q.sum: u8) {
                if p.(left == 0) {
                    q.sum -> r.sum: u8;
                    return r.sum;
                }
                p.left -> q.item: u8;
                across(p.(left - 1), q.(sum + item));
            }
            def across(p.left: u8, q.sum: u8) {
                down(p.left, q.sum);
            }

            down(p.start, q.0);
        }
    }
    assert_eq!((told(recursion::CHOREOGRAPHY, "q"), told(recursion::CHOREOGRAPHY, "r")), (2, 0));
    assert_eq!(both!(recursion(recursion::p(4), recursion::q(), recursion::r())).r, 10);
}

#[tokio::test]
async fn selections_after_a_branch_or_a_loop_count_as_telling() {
    chorex::choreography! {
        #[chorex(explicit_selections)]
        mod explicit {
            async fn p(items: Vec<u8>);
            async fn q() -> u8;

            q.{ let mut sum = 0; }
            for p.item in p.items {
                if p.(item == 0) { continue; }
                if p.(item > 100) {
                    p -> q [Overflow];
                    return q.u8::MAX;
                }
                p -> q [Item];
                p.item -> q.item: u8;
                q.{ sum += item; }
            }
            p -> q [End];
            return q.sum;
        }
    }
    assert_eq!(both!(explicit(explicit::p(vec![1, 0, 2]), explicit::q())).q, 3);
    assert_eq!(both!(explicit(explicit::p(vec![1, 200]), explicit::q())).q, u8::MAX);
}
