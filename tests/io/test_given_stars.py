"""A table of stars reaches every observation, however it is written and the frame is cut."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import Angle
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from astropy.wcs import WCS
from scipy.spatial import KDTree
from sky_helpers import FIXED, G, draw, put, tan_header

from poisson_deconv import InputError, deconvolve
from poisson_deconv.io.catalog import star_table, write_table
from poisson_deconv.pipeline import pieces
from poisson_deconv.pipeline.tiles import plan_tiles, read_window
from poisson_deconv.prepare.inputs import open_inputs
from poisson_deconv.selection.patches import patches_of
from poisson_deconv.settings import parse_settings
from poisson_deconv.stars.flags import Flag

PLACES = np.array([[20.25, 10.5], [3.0, 39.0]])  # rows and columns, from 0
Y, X = PLACES.T
SKY = draw(np.full((32, 48), 20.0))
QUICK = "--psf gaussian:3 --gamma 0.6 --criterion none --n-ext 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    put("a.fits", SKY)


def opened(stars, images=("a.fits",), **settings):
    return open_inputs(images, ["gaussian:3"], parse_settings({"stars": stars, **settings}))


def read(stars, **settings):
    with opened(stars, **settings) as inputs:
        return inputs.read()[0].stars, [note for note in inputs.notes if note.topic == "stars"]


def listed(places, name="s.csv"):
    Table({"x": places[:, 1] + 1, "y": places[:, 0] + 1}).write(name, overwrite=True)
    return name


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y\n11.5,21.25\n40,4\n", "utf-8"),
        ("sep=;\r\nName;Y;X\r\nα;21,25;11,5\r\nb;4;40\r\n;;\r\n", "utf-8-sig"),
        ("# X (pix)\tY (pix)\tnote\n11.5\t21.25\n# none\n40\t4\tok", "utf-16"),
    ],
)
def test_csv_as_spreadsheets_save_it(text, encoding):
    Path("My Stars.CSV").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(read("My Stars.CSV")[0], PLACES)


RA, DEC = WCS(tan_header()).pixel_to_world_values(X, Y)
HMS, DMS = Angle(RA, "deg").to_string("hourangle", sep=":"), Angle(DEC, "deg").to_string(sep=":")


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


TEXTS = {
    "names that start with #": "name,x,y\n#1,11.5,21.25\n# a note\n#2,40,4\n",
    "an unclosed quote": 'name,x,y\n"a,11.5,21.25\nb 5",40,4\n',
    "a cell of two lines": 'x,y,note\n11.5,21.25,"one\ntwo"\n40,4,\n',
    "blanks": "Stars at x and y\n#  id   x (px)  y (px)\n  1  11.5\t21.25\n  2 40 4\n",
    "SExtractor": "#   1 FLUX_APER  Flux [count]\n#   3 X_IMAGE  Along x  [pixel]\n"
    "#   4 Y_IMAGE  Along y  [pixel]\n  1 2 11.5 21.25\n  3 4 40 4\n",
    "photutils": "id,xcentroid,ycentroid\n1,10.5,20.25\n2,39,3\n",
    "Pan-STARRS": "objID,raMean,decMean\n" + lines("7,{},{}", RA, DEC),
    "an equinox": "RA (J2000),Dec. (J2000)\n" + lines("{},{}", HMS, DMS),
    "VizieR": "#\n" * 60
    + '#Column\tRAJ2000\tRight ascension\n\nRAJ2000;DEJ2000;Vmag\n"h:m:s";"d:m:s";mag\n---;---;--\n'
    + lines("{};+{};9.1", HMS, DMS).replace(":", " "),
    "IPAC": f"|{'ra':20}|{'dec':20}|\n|{'double':20}|{'double':20}|\n"
    + lines(" {:20.12f} {:20.12f}", RA, DEC),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text_as_catalogs_and_people_write_it(kind):
    Path("s.txt").write_text(TEXTS[kind])
    stars, notes = read("s.txt")
    np.testing.assert_allclose(stars, PLACES, atol=1e-3)
    assert not any(note.warning for note in notes)


@pytest.mark.parametrize("format", ["votable", "ascii.ecsv", "fits"])
def test_stars_move_to_the_frames_date(format):
    put("a.fits", SKY, **{"DATE-OBS": "2026-01-01T00:00:00"})
    speed = np.array([360.0, 0.0]) * units.mas / units.yr  # ten pixels in the ten years
    columns = {"name": ["#1", "b"], "RA_ICRS": RA - [1e-3 / np.cos(np.radians(2)), 0]}
    columns |= {"DE_ICRS": DEC + np.array([1e-3, 0]), "pmRA": speed, "pmDE": -speed}
    Table(columns | {"ref_epoch": [2016.0] * 2}).write("s", format=format)
    np.testing.assert_allclose(read("s")[0], PLACES, atol=0.01)
    Table(columns).write("s", format=format, overwrite=True)
    assert any("ref_epoch" in note.text and note.warning for note in read("s")[1])


def test_other_programs_count_the_inputs_pixels():
    Path("s.txt").write_text(TEXTS["SExtractor"])
    np.testing.assert_allclose(read("s.txt", upsample=2)[0], PLACES)


def test_repeats_of_one_star_make_few_pairs(monkeypatch):
    counted, query = [], KDTree.query_pairs
    monkeypatch.setattr(
        KDTree, "query_pairs", lambda *a, **k: counted.append(query(*a, **k)) or counted[-1]
    )
    stars = read(listed(np.random.default_rng(0).normal(10, 0.005, (10_000, 2))))[0]
    assert len(stars) == 1 and len(counted[0]) < 100


@pytest.mark.parametrize("planes", [1, 3])
def test_stars_on_the_very_edge_and_in_any_band_are_listed(cli, planes):
    put("a.fits", draw(np.full((planes, 32, 48), 20.0)).squeeze())
    rows = [(0.5, 9, 1), (48.5, 20, planes), (20, 0.5, planes), (30, 32.5, 1)]
    Table(rows=rows, names=["x", "y", "plane"]).write("s.csv")
    cli(f"run a.fits {QUICK} --stars s.csv --catalog c.fits")
    assert np.count_nonzero(Table.read("c.fits")["flags"] & Flag.GIVEN) == 4 * planes


@pytest.mark.parametrize(
    ("name", "unit"), [("s.csv", "deg"), ("s.ecsv", "hourangle"), ("s.fits.gz", "rad")]
)
def test_sky_positions_in_their_declared_unit(name, unit):
    ra, dec = WCS(tan_header()).pixel_to_world_values(X, Y) * units.deg
    Table({"RA": ra.to(unit), "Dec": dec}).write(name)
    np.testing.assert_allclose(read(name, upsample=2)[0], PLACES, atol=1e-6)


@pytest.mark.parametrize("format", ["fits", "ecsv"])
@pytest.mark.parametrize("axes", [("RA---TAN", "DEC--TAN"), ("GLON-TAN", "GLAT-TAN"), ("", "")])
def test_a_catalog_reads_back_to_its_places_and_planes(format, axes):
    put("a.fits", np.array([SKY, SKY]), CTYPE1=axes[0], CTYPE2=axes[1])
    columns = {"x": 2 * X + 0.5, "y": 2 * Y + 0.5, "plane": np.array([1, 0])}
    with opened("auto", upsample=2) as inputs:
        write_table(f"c.{format}", format, star_table(columns, inputs.layout, {}))
    with opened(f"c.{format}", upsample=2) as inputs:
        for plane in (0, 1):
            np.testing.assert_allclose(inputs.read(plane)[0].stars, PLACES[[1 - plane]], atol=1e-6)
        assert inputs.record()[0]["stars"]["columns"][0] == ("ra" if axes[0] else "x")


def test_the_sky_comes_before_pixels_and_unreachable_places_are_left_out():
    ra, dec = WCS(tan_header()).pixel_to_world_values(X, Y)
    columns = {"ra": [*ra, 330, 150, np.nan], "dec": [*dec, -2, 95, 2], "x": [1] * 5, "y": [1] * 5}
    Table(columns).write("s.fits")
    stars, (decision, warning) = read("s.fits[1]")
    np.testing.assert_allclose(stars, PLACES, atol=1e-6)
    assert "before its x and y" in decision.text and "3 of 5 rows" in warning.text


def test_lost_rows_get_one_warning_and_duplicates_are_merged():
    Path("s.csv").write_text("x,y\n11.5,21.25\n49,4\n,3\nnan,1\n40,4\n11.5,21.25\n40.01,4\n0.4,9")
    stars, notes = read("s.csv")
    np.testing.assert_allclose(stars, PLACES)
    (warning,) = (note.text for note in notes if note.warning)
    assert "4 of 8 rows" in warning and "2 duplicate" in notes[0].text
    Path("s.csv").write_text("ra,dec\n")
    assert read("s.csv")[0].shape == (0, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "neither x and y"),
        ("1,2\n3,4", "neither x and y"),
        ("x,y,X\n1,2,3", "two x columns"),
        ("x,y\n1,5,2,5", "line 2: has a cell with no column"),
        ("ra,dec\nten,2", "ra is not all numbers.*ten.*decimal degrees"),
        ("name x y\n3 4", "line 2: has 2 cells for 3 columns"),
        ("x (arcsec),y\n1,2", "x is in 'arcsec'"),
        ("# %ECSV 1.0\n# [\nx y", "not valid ECSV"),
        ("SIMPLE  = T", "damaged"),
    ],
)
def test_a_bad_table_is_named_in_one_line(text, cause):
    Path("s.csv").write_text(text)
    with pytest.raises(InputError, match=rf"^s\.csv.*{cause}.*\Z"):
        read("s.csv")


def test_an_image_or_a_wrong_word_is_no_table():
    for name, cause in [("a.fits", "holds no table"), ("off", "no such file; give auto, none")]:
        with pytest.raises(InputError, match=cause):
            read(name)


def marked(shape):
    """Noise with a mark under each of some stars, by which they can be found in any piece."""
    rng = np.random.default_rng(1)
    image = draw(np.full(shape, 20.0)).astype(float)
    pixels = np.unravel_index(rng.choice(image.size, 150, replace=False), shape)
    image[pixels] = 60
    return image, np.transpose(pixels) + rng.uniform(-0.49, 0.49, (150, 2))


def assert_on_marks(observation):
    found = sorted(np.rint(observation.stars).tolist())
    assert found and found == np.argwhere(observation.counts == 60).tolist()


@pytest.mark.parametrize("boundary", ["open", "periodic", "zero"])
def test_tiles_of_every_plane_hold_their_own_stars(boundary):
    image, places = marked((70, 90))
    put("a.fits", np.array([image, image]))
    with opened(listed(places), tile=40, boundary=boundary, gain=1, defects="off") as inputs:
        for plane in (0, 1):
            for tile in plan_tiles(inputs):
                assert_on_marks(read_window(inputs, plane, tile.window, [1.0])[0])


def test_patches_hold_their_own_stars_in_the_first_frame_only():
    image, places = marked((200, 220))
    image[100:, 100:] += 10 * (image[100:, 100:] < 45)  # draws the patch away from the corner
    put("a.fits", image)
    put("b.fits", image, tan_header((40.5, 37.5)))
    settings = {"joint": True, "gain": 1, "defects": "off"}
    with opened(listed(places), ["a.fits", "b.fits"], **settings) as inputs:
        ((first, second),) = patches_of(inputs.read(), 96)
    assert first.offset != (0, 0) and second.stars is None
    assert_on_marks(first)


def test_python_counts_from_0_in_tables_and_from_1_in_files(monkeypatch):
    def stop(bands, *_):
        raise LookupError(bands[0][0].stars)

    monkeypatch.setattr(pieces, "restore_bands", stop)
    x, y = 2 * X + 0.5, 2 * Y + 0.5
    for table in (
        {"x": list(x), "y": y, "flux": [1, 2]},
        Table({"X": MaskedColumn([*x, 5], mask=[0, 0, 1]), "Y": [*y, 5]}),
        QTable({"x": x * units.pix, "y": y * units.pix}),
        {"x": Masked([*x, 5] * units.pix, [0, 0, 1]), "y": [*y, 5]},
        Path(listed(2 * PLACES + 0.5)),
    ):
        with pytest.raises(LookupError) as stopped:
            deconvolve(SKY, G, stars=table, upsample=2)
        np.testing.assert_allclose(stopped.value.args[0], PLACES)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"stars": {"ra": [1], "dec": [2]}}, "no WCS"),
        ({"stars": {"x": [1, 2], "y": [2]}}, "differ in length"),
        ({"stars": [(1, 2)]}, "stars cannot be list"),
        ({"stars": {"x": [1], "y": [2]}, "weights": "uniform"}, "stars has no effect"),
    ],
)
def test_python_refuses(settings, cause):
    with pytest.raises(InputError, match=cause):
        deconvolve(SKY, G, **FIXED, **settings)


def test_the_table_is_an_input_of_configs_and_logs(cli):
    Path("Sub").mkdir()
    path = Path(listed(PLACES, "Sub/Stars.ecsv")).absolute()
    Path("Sub/c.yaml").write_text("stars: Stars.ecsv\n")
    for config, output in [("Sub/c.yaml", "b.fits"), ("b.json", "c.fits")]:
        log = cli(f"run a.fits {QUICK} --config {config} -o {output}").log
        assert log["settings"]["stars"] == log["inputs"][0]["stars"]["path"] == str(path)
    before = path.read_bytes()
    done = cli(f"run a.fits {QUICK} --overwrite --stars", path, "--catalog", path, status=2)
    assert "input" in done.err and path.read_bytes() == before


def test_a_batch_is_redone_when_its_table_changes(cli):
    Path("m.csv").write_text("observation,stars,status\na.fits,s.csv,new\n")
    for source, places, outcome in [
        ("a.fits --stars s.csv", PLACES, "ok"),
        ("--manifest m.csv", PLACES, "skipped"),
        ("--manifest m.csv", PLACES + 1, "ok"),
    ]:
        listed(places)
        assert f"1 {outcome};" in cli(f"batch {source} {QUICK} --out-dir out --jobs 1").out
