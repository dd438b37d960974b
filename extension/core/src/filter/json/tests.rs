//! The stored bytes of parts. test/filter/json.test.ts holds clauses on them to PostgreSQL's answers.

use super::{Binary, Depth, Form, Kind, Member, Part, Read, Text, Value, join, split, tag_of};
use crate::filter::signature;

const TEXT: Text = Text { is_utf8: true };

/// The key `team` has the second part.
fn parts_of(form: &impl Form, document: &[u8]) -> Vec<Part> {
    split(form, document, 2, |tag| usize::from(tag == tag_of(b"team")))
}

fn bytes(part: &Part) -> &[u8] {
    let Part::Bytes(bytes) = part else { panic!("{part:?} has no bytes") };
    bytes
}

#[test]
fn a_long_value_is_left_out_and_only_its_readers_ask_the_heap() {
    let long = "x".repeat(300);
    let document = format!(r#" {{ "t\u0065am" : [1, 2], "doc": {{"text": "{long}", "page": {{ "n": 3 }}}} }}"#);
    let parts = parts_of(&TEXT, document.as_bytes());
    assert_eq!(bytes(&parts[1]), b"\0{\"t\\u0065am\":[1, 2]}");
    assert_eq!(&bytes(&parts[0])[6..], br#"{"doc":{"text":null,"page":{ "n": 3 }}}"#);

    let is_kept = |path: &[&str], depth| join(&TEXT, &[bytes(&parts[0])], &[Read::new(path, depth)]).is_some();
    assert!(is_kept(&["doc", "page"], Depth::All) && is_kept(&["doc"], Depth::Surface));
    assert!(is_kept(&["doc", "text"], Depth::Presence));
    assert!(!is_kept(&["doc"], Depth::All) && !is_kept(&[], Depth::All));
    assert!(!is_kept(&["doc", "text"], Depth::Surface) && !is_kept(&["doc", "text", "0"], Depth::Presence));
}

#[test]
fn a_document_that_is_no_object_is_in_every_part() {
    assert_eq!(parts_of(&TEXT, b"[1]"), vec![Part::Bytes(b"\xff[1]".to_vec()); 2]);
    assert_eq!(parts_of(&TEXT, b"{ }"), vec![Part::Empty; 2]);
    assert_eq!(parts_of(&Text { is_utf8: false }, br#"{"\u00e9": 1}"#), vec![Part::Unknown; 2]);
}

#[test]
fn the_parts_of_a_jsonb_join_to_its_bytes() {
    let keys: Vec<String> = (0..40).map(|number| format!("k{number}")).chain(["team".into()]).collect();
    let members = keys.iter().enumerate().map(|(number, key)| Member {
        key: key.as_bytes().into(),
        spelling: key.as_bytes(),
        value: Value { kind: Kind::Scalar(number as u8 % 2), bytes: vec![7; number % 7].into() },
    });
    let document = Binary.write_object(&mut members.collect::<Vec<_>>());
    let parts = parts_of(&Binary, &document);
    assert_eq!(join(&Binary, &[bytes(&parts[1]), bytes(&parts[0])], &[]).unwrap(), document);
    for length in 0..document.len() - 1 {
        assert!(Binary.members(&document[..length]).is_none());
    }
}

#[test]
fn a_text_has_the_signature_of_its_scalars() {
    let document = br#"{"a": [1.50, {"b": "\ud83c\udf30\n"}, true]}"#;
    let members = [("a", "1.5"), ("b", "🌰\n"), ("a", "true")];
    let bits = members.map(|(key, scalar)| signature::of_member(key.as_bytes(), scalar.as_bytes()));
    assert_eq!(TEXT.signature(document), bits[0] | bits[1] | bits[2]);
    assert_eq!(TEXT.signature(br#"{"a": 1e3}"#), -1);
}
