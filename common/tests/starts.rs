//! Starting points from a file, as spreadsheets save it.

use std::path::Path;

use ps2o_common::Error;
use ps2o_common::job::Draft;

fn starts(bytes: &[u8]) -> Result<String, String> {
    let job = "swarms = {count = 1, particles = 3}\n[problem]\npython = 'a:b'\nstart = 'points.csv'\n\
               variable = [{name = 'Größe', bounds = [-5000, 5000]}, {name = 'kind', values = ['oak', '=x']}]";
    let read = |path: &str| if path == "points.csv" { Ok(bytes.to_vec()) } else { Err(Error::Invalid("none".into())) };
    let job = Draft::parse(job.as_bytes(), "job").unwrap().resolve(0, Path::new(""), &read);
    let text = job.map_err(|error| error.to_string())?.to_toml();
    Ok(text.lines().find_map(|line| line.strip_prefix("start = ")).unwrap().into())
}

#[test]
fn every_way_of_saving_gives_the_same_points() {
    let clean = "Größe,kind\n1234.5,oak\n-0.25,=x\n";
    let utf16: Vec<u8> =
        format!("\u{feff}{}", clean.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let saved: [&[u8]; 6] = [
        clean.as_bytes(),
        &utf16,
        b"Trials, May;;\r\n\r\nGr\xf6\xdfe;note;KIND\r\n1.234,5;a;Oak\r\n;;\r\n-0,25;b;'=x\r\n",
        "\u{feff}sep=,\nkind , Größe\noak,\"1,234.50\"\n=x,−2.5E-1\noak,1234.5".as_bytes(),
        "Größe,kind,value\n-0.25,=x,7\n9999,oak,0\n3,oak,\n1234.5,oak,6\n1234.5,oak,6\n".as_bytes(),
        "Größe,kind,value,constraint1\n-0.25,=x,1,0.5\n1234.5,oak,6,-1\n".as_bytes(),
    ];
    for bytes in saved {
        assert_eq!(
            starts(bytes).as_deref(),
            Ok(r#"[[1234.5, "oak"], [-0.25, "=x"]]"#),
            "{}",
            String::from_utf8_lossy(bytes)
        );
    }
}

#[test]
fn only_the_best_are_taken_and_doubts_are_refused() {
    let many: String = (0..50).map(|row| format!("{row},oak,{}\n", 50 - row)).collect();
    assert_eq!(
        starts(format!("Größe,kind,value\n{many}").as_bytes()).unwrap(),
        r#"[[49.0, "oak"], [48.0, "oak"], [47.0, "oak"]]"#
    );
    for (text, expected) in [
        ("Größe;kind\n1.234;oak", "line 2: Größe: \"1.234\" may have a decimal mark or a thousands mark"),
        ("Größe,kind\n1,5,oak", "line 2 has more cells than the header"),
        ("Größe,kind\n9999,oak", "outside its bounds"),
        ("Größe,kind\n1,elm", "use one of"),
        ("size,kind\n1,oak", "no column named \"Größe\""),
        ("Größe,kind\n", "no row"),
        ("", "empty"),
    ] {
        let error = starts(text.as_bytes()).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}
