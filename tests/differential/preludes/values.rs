// What programs with followed values call.

/// A condition that the check cannot know: the next bit of `coins`.
fn toss(coins: &mut u32) -> bool {
    *coins = coins.rotate_right(1);
    *coins % 2 == 1
}

macro_rules! set {
    ($variable:ident, $value:expr) => {
        $variable = $value
    };
}
