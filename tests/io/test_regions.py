"""Region files. The pixel shapes that are expected are those to which DS9 8.4 converts them."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from regions import CirclePixelRegion, CircleSkyRegion, PixCoord
from sky_helpers import FIXED, QUICK, G, draw, put

from poisson_deconv import InputError, measure
from poisson_deconv.io.fits.wcs import celestial_wcs
from poisson_deconv.io.regions.apertures import apertures, file_outlines
from poisson_deconv.io.regions.files import read_regions

pytestmark = pytest.mark.usefixtures("cli")
CIAO = "# Region file format: CIAO version 1.0\n"
MIDDLE = SkyCoord(150, 2, unit="deg", frame="fk5")
GALACTIC = f"{MIDDLE.galactic.l.deg},{MIDDLE.galactic.b.deg}"
ECLIPTIC = MIDDLE.barycentricmeanecliptic
SKY = draw(np.full((24, 24), 20.0))


def header(mirrored=False, **cards):
    """Pixels of 0.36″, turned by 20°, that are half the size of the physical ones."""
    c, s = np.cos(np.radians(20)), np.sin(np.radians(20))
    cd = 1e-4 * np.array([[-c, s], [s, c]]) * [1 - 2 * mirrored, 1]
    own = {f"CD{i + 1}_{j + 1}": cd[i, j] for i in (0, 1) for j in (0, 1)}
    own |= {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 2.0}
    own |= {"CRPIX1": 32.0, "CRPIX2": 32.0, "RADESYS": "FK5", "EQUINOX": 2000.0}
    return fits.Header(own | {"LTM1_1": 2.0, "LTM2_2": 2.0, "LTV1": -10.0, "LTV2": -20.0} | cards)


def placed(text, cards=None):
    """The labels, and each region's share of each pixel."""
    if text is not None:
        Path("r.reg").write_text(text, encoding="utf-8")
    cards = header() if cards is None else cards
    outlines = file_outlines(read_regions("r.reg"), cards, celestial_wcs(cards, []))
    shares = [one.drawn((64, 64))[0] for one in apertures(outlines, (64, 64), 1)]
    return [one.label for one in outlines], np.array(shares)


def assert_same(text, in_image, cards=None):
    found, expected = placed(text, cards)[1], placed(f"image\n{in_image}")[1]
    assert found.shape == expected.shape and expected.any(axis=(1, 2)).all()
    assert np.abs(found - expected).sum() < 0.005 * expected.sum()


@pytest.mark.parametrize(
    ("shape", "area", "x", "y"),
    [
        ("circle(20,30,5)", 25 * np.pi, 20, 30),
        ("ellipse 20 30 6 2 30", 12 * np.pi, 20, 30),
        ("box(20,30,6,3)", 18, 20, 30),
        ("annulus(20,30,0,4)", 16 * np.pi, 20, 30),
        ("rectangle(10,20,14,30)", 40, 12, 25),
        ("polygon(10,10,16,10,10,19)", 27, 12, 13),
        ("elliptannulus(20,30,2,1,6,4,0,40)", 22 * np.pi, 20, 30),
        ("pie(20,30,0,9,0,180)", 40.5 * np.pi, 20, 30 + 12 / np.pi),
        ("panda(20,30,270,90,1,0,9,1)", 40.5 * np.pi, 20 + 12 / np.pi, 30),
        ("bpanda(20,30,0,180,1,0,0,8,4,1,90)", 16, 19, 30),
        ("cir(20,30,9)*sector(20,30,90,270)", 40.5 * np.pi, 20 - 12 / np.pi, 30),
        ("circle(20,30,5)-circle(20,30,3)", 16 * np.pi, 20, 30),
        ("field()&!box(32.5,48.5,64,32)", 2048, 32.5, 16.5),
    ],
)
def test_each_shape_has_its_area_and_centroid(shape, area, x, y):
    (shares,) = placed(f"image;{shape}")[1]
    rows, columns = np.indices(shares.shape) + 1
    assert shares.sum() == pytest.approx(area, rel=0.01)
    centroid = [np.average(axis, weights=shares) for axis in (columns, rows)]
    assert centroid == pytest.approx([x, y], abs=0.03)


@pytest.mark.parametrize(
    ("text", "in_image"),
    [
        ("circle(21,26,3)", "circle(32,32,6)"),
        ("physical;circle(21,26,3)", "circle(32,32,6)"),
        ("fk5;circle(150,2,5i);circle(150,2,5p)", "circle(32,32,5);circle(32,32,10)"),
        ('image;circle(20,30,4")', "circle(20,30,11.1111)"),
        ("fk5;circle(150,2,9i);-circle(150,2,5i)", "annulus(32,32,5,9)"),
        ("FK5\nCircle(10h00m00s, +2°00′00″, 2 arcsec)", "circle(32,32,5.5556)"),
        ('box(10:00:00,+02:00:00,4",2",30)', "box(32,32,11.1111,5.5556,30)"),
        (f"{CIAO}rotbox(150d,2d,0.1',3'',30)", "box(32,32,16.6667,8.3333,30)"),
        ("image;annulus 20 20 2 8 n=3", "annulus(20,20,2,4);annulus(20,20,4,6,8)"),
        ("image;ellipse 20 20 2 1 8 4 n=2 30", "ellipse(20,20,2,1,5,2.5,8,4,30)"),
        ("image;circle(9,9,3) circle(20,9,3)+circle(9,20,3)", "cir 9 9 3;cir 20 9 3;cir 9 20 3"),
        ("image\n# old; circle(5,5,5)\ncircle(9,9,3)", "circle(9,9,3)"),
        ("image;circle(9,9,3) # text={a;b}; circle(20,9,3)", "circle(9,9,3)\ncircle(20,9,3)"),
        ("image\ncircle(9,9,3)\ncircle(9,9,6)-circle(9,9,3)", "annulus(9,9,0,3,6)"),
        ("image\ncircle(9,9,2) # include=0\ncircle(9,9,6)", "annulus(9,9,2,6)"),
        (
            f"{CIAO}circle(21,26,4)\n-circle(21,26,2)\ncircle(21,26,2)",
            "annulus(32,32,4,8);circle(32,32,4)",
        ),
    ],
)
def test_as_ds9_and_ciao_read_them(text, in_image):
    assert_same(text, in_image)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(
    ("frame", "place", "angle"),
    [
        ("fk5", "150,2", 10),
        ("galactic", GALACTIC, 64.429),
        ("ecliptic", f"{ECLIPTIC.lon.deg},{ECLIPTIC.lat.deg}", 30.449),
    ],
)
def test_an_angle_is_in_the_regions_own_frame(frame, place, angle, mirrored):
    angle = 180 - angle if mirrored else angle
    text = f'{frame};box({place},9",1.8",30);ellipse({place},9",1.8",30)'
    assert_same(text, f"box(32,32,25,5,{angle});ellipse(32,32,25,5,{angle})", header(mirrored))


@pytest.mark.parametrize(
    ("axes", "centre", "angle"),
    [("G", MIDDLE.galactic.spherical, 10 - 54.429), ("E", ECLIPTIC.spherical, 10 - 20.449)],
)
def test_equatorial_regions_on_an_image_in_another_frame(axes, centre, angle):
    cards = header(CTYPE1=f"{axes}LON-TAN", CTYPE2=f"{axes}LAT-TAN")
    cards.update(CRVAL1=centre.lon.deg, CRVAL2=centre.lat.deg)
    assert_same('fk5;box(150,2,9",1.8",30)', f"box(32,32,25,5,{angle})", cards)


def test_a_fits_table_intersects_the_rows_of_a_component():
    rows = [
        ("Circle", [21, 0, 0, 0], [26, 0, 0, 0], [4, 0], [0, 0], 1),
        ("!Circle", [21, 0, 0, 0], [26, 0, 0, 0], [2, 0], [0, 0], 1),
        ("ROTBOX", [21, 0, 0, 0], [26, 0, 0, 0], [4, 2], [30, 0], 2),
        ("Polygon", [10, 15, 10, 10], [15, 15, 20, 15], [0, 0], [0, 0], 3),
    ]
    table = Table(rows=rows, names=["SHAPE", "X", "Y", "R", "ROTANG", "COMPONENT"])
    table.write("r.reg", format="fits")
    assert_same(None, "annulus(32,32,4,8);box(32,32,8,4,30);polygon(10,10,20,10,10,20)")


@pytest.mark.parametrize("name", ["t.ecsv", "t.fits"])
def test_labels_stay_text_and_what_has_no_area_is_named(cli, name):
    labels = ["#1", "007", "1.10", "0", "4295806720123456789", 'a "b" #c']
    lines = [f"circle({4 + 3 * k},9,2) # text={{{label}}}" for k, label in enumerate(labels)]
    lines += ["# text(5,5) text={north}", "point(3,3)", "circle(9,18,2)"]
    Path("r.reg").write_text("\n".join(lines))
    put("a.fits", SKY, BUNIT="MJy/sr")
    line = f"measure a.fits --psf box:3 --gain 1 --regions r.reg --upsample 2 {QUICK} -o {name}"
    assert "2 of its 9 shapes have no area" in cli(line).err
    table = Table.read(name)
    assert list(table["name"]) == [*labels, "7"]
    assert table.meta["PIXAREA"] == pytest.approx(0.18**2)
    area = np.pi * (2 * 0.36) ** 2
    assert table["flux"].mean() * table.meta["PIXAREA"] == pytest.approx(20 * area, rel=0.1)


@pytest.mark.parametrize(
    ("text", "cards", "cause"),
    [
        ("image\ncircle(1,2,3)\ncircle(4,5,6) garbage", {}, "line 3.*garbage"),
        ("image\ncircle(nan,2,3)", {}, "circle in line 2.*nan"),
        ("image\ncircle(1,2,3,4)", {}, "wrong number of values"),
        ("image\ncircle(1,2,0)", {}, "no area"),
        ("image\n-circle(1,2,3)", {}, "only excluded"),
        ("detector\ncircle(1,2,3)", {}, "detector coordinates"),
        ("fk5\ncircle(330,-2,0.1)", {}, "nowhere on the image's projection"),
        ("fk5\ncircle(150,2,0.1)", {"RADESYS": "GAPPT"}, "GAPPT"),
        ("fk5\ncircle(150,2,0.1)", {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN"}, "HPLN"),
        ("fk5\ncircle(150,2,0.1)", {"CTYPE1": "", "CTYPE2": ""}, "no WCS"),
    ],
)
def test_what_cannot_be_placed_is_refused_by_name(text, cards, cause):
    with pytest.raises(InputError, match=rf"^r\.reg.*{cause}.*\Z"):
        placed(text, header(**cards))


def test_python_takes_compound_regions_and_names_those_that_it_cannot_measure():
    one, other, far = (CirclePixelRegion(PixCoord(x, 12), 3) for x in (6, 16, 90))
    with pytest.warns(UserWarning, match=r"1 region.*\(4\)"):
        flux = measure(SKY, G, [one, other, one | other, far], **FIXED)["flux"]
    assert flux[2] == pytest.approx(flux[0] + flux[1], rel=0.02)
    with pytest.raises(InputError, match="region 1 is in sky coordinates"):
        measure(SKY, G, CircleSkyRegion(MIDDLE, 1 * units.arcsec))
