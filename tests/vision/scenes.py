"""Pictures that differ only in a detail, and the ways in which people copy one."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFont


def invoice(name, total, size=(620, 800)):
    page = Image.new("RGB", size, "white")
    draw, font = ImageDraw.Draw(page), ImageFont.load_default(13)
    draw.rectangle((30, 30, size[0] - 30, 90), fill=(30, 60, 120))
    for row in range(12):
        draw.line((30, 220 + 36 * row, size[0] - 30, 220 + 36 * row), fill="black")
        draw.text((40, 230 + 36 * row), f"Item {row + 1}, as ordered and delivered", fill="black", font=font)
    draw.text((40, 130), f"Bill to: {name}", fill="black", font=font)
    draw.text((size[0] - 170, 700), f"Total: {total}", fill="black", font=font)
    return page


def surface(seed, side=960, grain=4):
    """One machined part. The seed gives only the grain."""
    shading = 150 + 30 * np.sin(np.arange(side) / 130)[:, None] + 20 * np.cos(np.arange(side) / 90)
    return Image.fromarray(np.uint8(shading + np.random.default_rng(seed).normal(0, grain, (side, side)))).convert(
        "RGB"
    )


def scratched(picture, seed, depth=40):
    x, y = np.random.default_rng(seed).uniform(0.1, 0.7, 2) * picture.size
    line = Image.new("L", picture.size)
    ImageDraw.Draw(line).line((x, y, x + 90, y + 40), fill=depth, width=2)
    pixels, line = np.asarray(picture, int), np.asarray(line)[..., None]
    return Image.fromarray(np.uint8(np.where(pixels > 110, pixels - line, pixels + line)))


def frame(background, subject):
    """A fixed camera's view, with a small subject at the left or right edge."""
    view, left = background.resize((640, 360)), 8 if subject % 2 else 600
    colour = tuple(np.random.default_rng(subject).integers(0, 256, 3).tolist())
    ImageDraw.Draw(view).ellipse((left, 10 + 24 * subject, left + 30, 60 + 24 * subject), fill=colour, outline="black")
    return view


def encoded(picture, format="PNG", **options):
    picture.save(content := io.BytesIO(), format, **options)
    return content.getvalue()


def shrunk(picture, factor, resampling=Image.Resampling.BICUBIC):
    return picture.resize((round(picture.width * factor), round(picture.height * factor)), resampling)


def cropped(picture, left, top, right, bottom):
    width, height = picture.size
    return picture.crop((left * width, top * height, (1 - right) * width, (1 - bottom) * height))


def noisy(picture, spread=5):
    pixels = np.asarray(picture) + np.random.default_rng(0).normal(0, spread, (picture.height, picture.width, 3))
    return Image.fromarray(np.uint8(pixels.clip(0, 255)))


COPIES = {
    "as BMP": lambda picture: encoded(picture, "BMP"),
    "JPEG 90": lambda picture: encoded(picture, "JPEG", quality=90),
    "JPEG 60": lambda picture: encoded(picture, "JPEG", quality=60),
    "JPEG 20": lambda picture: encoded(picture, "JPEG", quality=20),
    "WebP 60": lambda picture: encoded(picture, "WEBP", quality=60, method=0),
    "half": lambda picture: encoded(shrunk(picture, 0.5), compress_level=1),
    "0.8, bilinear": lambda picture: encoded(shrunk(picture, 0.8, Image.Resampling.BILINEAR), "JPEG"),
    "third, Lanczos": lambda picture: encoded(shrunk(picture, 1 / 3, Image.Resampling.LANCZOS), "JPEG", quality=40),
    "half, nearest": lambda picture: encoded(shrunk(picture, 0.5, Image.Resampling.NEAREST), compress_level=1),
    "quarter, reduced, JPEG 80": lambda picture: encoded(picture.reduce(4), "JPEG", quality=80),
    "squeezed": lambda picture: encoded(picture.resize((160, 160)), "JPEG", quality=85),
}  # fmt: skip
RETOUCHES = {
    "brighter": lambda picture: ImageEnhance.Brightness(picture).enhance(1.1),
    "flatter": lambda picture: ImageEnhance.Contrast(picture).enhance(0.85),
    "cropped": lambda picture: cropped(picture, 0.03, 0.02, 0.02, 0.03),
    "shifted": lambda picture: cropped(picture, 0.02, 0, 0, 0),
    "tilted": lambda picture: cropped(picture.rotate(1, Image.Resampling.BICUBIC), 0.02, 0.02, 0.02, 0.02),
    "noisy": noisy,
}
