use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::client::{Clients, Context};
use crate::config::Config;
use crate::record::{Changes, Header, Kind, Lifetime};
use crate::store::Call;
use crate::token::{SessionId, Token};

fn at(seconds: u64) -> Timestamp {
    Timestamp::from_secs(seconds)
}

fn sender(address: &str, agent: &str, target: &str) -> Context {
    let text = |text: &str| Some(text.to_owned()).filter(|text| !text.is_empty());
    Context {
        address: address.parse().ok(),
        user_agent: text(agent).map(Into::into),
        target: text(target).map(Into::into),
        ..Context::default()
    }
}

fn owner(target: &str) -> Context {
    sender("192.0.2.1", "Firefox/140 Linux", target)
}

/// The owner plays `history`, a step a second from second 100. Gives the record, its first token and its latest.
fn play(history: &str) -> (Tokens, Record, [Token; 2]) {
    let Config { rotation_grace: grace, late_for, .. } = Config::default();
    let clients = Arc::new(Clients::new(&Config::default(), Arc::default()));
    let (tokens, first) = (
        Tokens { keys: Arc::default(), clients, grace, late_for },
        Token::generate(SessionId::random()),
    );
    let mut record =
        Record::new(first.id, Header::new(Kind::Cookie, at(0), Lifetime::UNLIMITED), at(0));
    let (keys, mut latest) = (tokens.keys.read().clone(), first.clone());
    record.header.set_token(&keys, &first);
    for (second, step) in (100..).zip(history.split_whitespace()) {
        let (call, base, header) =
            (Call::new(at(second), Duration::ZERO), record.clone(), &mut record.header);
        match step {
            "offer" => latest = latest.successor(&header.offer_successor(&keys, &latest, call.now)),
            "return" => tokens.promote(header, call.now, &owner("")),
            "wait" => {}
            "cut" => {
                let had = std::mem::replace(&mut latest, first.clone());
                latest = tokens.hand_over(
                    header,
                    first.id,
                    Some(&had),
                    Some(base.header.rights()),
                    call.now,
                );
                let change = Change { target: "POST /up", description: "", keys: &Changes::new() };
                header.extras.handover.as_mut().unwrap().allow_repeat(&had, &change, &base);
            }
            "use" => header.extras.handover = None,
            "logout" => drop(record.apply_end(&call, &Reason::USER_LOGOUT)),
            "login" => record.apply_replace(&call),
            _ => panic!("{step} is not a step"),
        }
    }
    (tokens, record, [first, latest])
}

#[test]
fn a_displaced_remember_me_token_works_until_another_has_come_back() {
    let (tokens, mut record, [first, displaced]) = play("offer");
    record.header.kind = Kind::Remember;
    let salt = record.header.offer_successor(&tokens.keys.read(), &first, at(200));
    let line = [&first, &displaced, &first.successor(&salt)];
    let standings = |record: &Record, now| {
        line.map(|token| tokens.standing(record, Kind::Remember, token, at(now)).unwrap())
    };
    use Standing::*;
    assert_eq!(standings(&record, 9000), [Current, Displaced, Offered]);

    let (mut other_first, mut it_first, mut cut) = (record.clone(), record.clone(), record);
    tokens.promote(&mut other_first.header, at(9000), &owner(""));
    assert_eq!(standings(&other_first, 9029), [Late, Late, Current]);
    assert_eq!(standings(&other_first, 9030), [Reused, Reused, Current]);
    tokens.reinstate(&mut it_first.header, &displaced, at(9000));
    tokens.promote(&mut it_first.header, at(9000), &owner(""));
    assert_eq!(standings(&it_first, 9030), [Reused, Current, Reused]);
    // As at a password change, which cannot be undone.
    tokens.hand_over(&mut cut.header, first.id, Some(&first), None, at(9000));
    assert_eq!(standings(&cut, 9030), [Unheard(at(9000)), CutOff(at(9000)), CutOff(at(9000))]);
}

#[test]
fn a_history_gives_each_token_its_standing() {
    use Standing::*;
    let much_later = format!("offer return {} cut use", "wait ".repeat(60));
    let (elsewhere, nobody) = (sender("198.51.100.1", "Firefox/140 Linux", ""), Context::default());
    for (history, from, now, expected) in [
        ("", &nobody, 100, [Current, Current]),
        ("offer", &nobody, 9000, [Current, Offered]),
        ("offer return", &elsewhere, 130, [Late, Current]),
        ("offer return", &elsewhere, 131, [Reused, Current]),
        ("offer return", &nobody, 131, [Reused, Current]),
        ("offer return", &sender("192.0.2.1", "Chrome/140 Linux", ""), 131, [Reused, Current]),
        ("offer return", &sender("192.0.2.9", "Firefox/141 Linux", ""), 131, [Late, Current]),
        ("offer return offer return", &owner(""), 1900, [Late, Current]),
        ("offer return", &owner(""), 1901, [Reused, Current]),
        (&much_later, &owner(""), 200, [CutOff(at(101)), Current]),
        (&format!("{much_later} offer return"), &owner(""), 200, [CutOff(at(101)), Current]),
        (&much_later, &elsewhere, 200, [Reused, Current]),
        ("cut", &owner("POST /up"), 129, [Repeating(at(100)), Current]),
        ("cut", &owner("POST /up"), 130, [Unheard(at(100)), Current]),
        ("cut", &owner("GET /up"), 100, [Unheard(at(100)), Current]),
        ("cut use", &owner("POST /up"), 129, [JustCutOff(at(100)), Current]),
        ("cut use", &nobody, 130, [CutOff(at(100)), Current]),
        ("cut offer", &owner("POST /up"), 129, [JustCutOff(at(100)), Offered]),
        ("offer return cut", &owner("POST /up"), 129, [JustCutOff(at(102)), Current]),
        ("offer return logout", &nobody, 200, [Ended, Ended]),
        ("cut logout", &owner("POST /up"), 102, [JustCutOff(at(100)), Ended]),
        ("logout login", &nobody, 102, [Replaced(at(101)); 2]),
        ("cut login", &nobody, 130, [CutOff(at(100)), Replaced(at(101))]),
    ] {
        let (tokens, record, own) = play(history);
        let standing = |kind, token: &Token| {
            tokens.standing_from(Some(from), &record, kind, token, at(now)).unwrap()
        };
        assert_eq!(
            own.each_ref().map(|token| standing(Kind::Cookie, token)),
            expected,
            "{history} at {now}"
        );
        assert_eq!(standing(Kind::Bearer, &own[1]), Stranger, "{history}");
        assert_eq!(standing(Kind::Cookie, &Token::generate(record.id)), Stranger, "{history}");
    }
}
