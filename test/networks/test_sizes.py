"""The setting `network`."""

import io
import shutil
import tarfile
import zipfile

import pytest

from markerless import MarkerlessError, Settings
from markerless.io import downloads, weights


def test_an_unknown_size_is_refused():
    with pytest.raises(MarkerlessError, match="did you mean 'lite'"):
        Settings(network="light")


def test_a_size_is_never_replaced_by_another(models, tmp_path):
    with zipfile.ZipFile(tmp_path / "pose_landmarker_heavy.task", "w") as bundle:
        bundle.writestr("pose_detector.tflite", "not a model")
        bundle.writestr("pose_landmarks_detector.tflite", "not a model")
    for name in ("pose_detection.tflite", "pose_landmark_full.tflite"):
        shutil.copy(models / name, tmp_path)
    with pytest.raises(MarkerlessError, match=r"must hold .* pose_landmark_lite\.tflite"):
        weights.load_network(tmp_path, 1, "lite")
    with pytest.raises(MarkerlessError, match="cannot be used"):
        weights.load_network(tmp_path, 1, "heavy")


def test_without_npm_the_message_says_what_to_put_where(models, tmp_path, monkeypatch):
    shutil.copytree(models, tmp_path / "models", ignore=shutil.ignore_patterns("*_lite.*"))
    monkeypatch.setenv("MARKERLESS_CACHE", str(tmp_path))
    monkeypatch.setenv("PATH", "")
    with pytest.raises(MarkerlessError, match=r"npm.*not installed.*prepare --network lite.*pose_landmark_lite"):
        weights.fetch(size="lite")


@pytest.mark.skipif(not shutil.which("npm"), reason="npm is not installed")
def test_a_package_of_npm_is_checked_by_its_hash(tmp_path):
    with tarfile.open(file := tmp_path / "sample.tgz", "w:gz") as archive:
        for name, content in (("package.json", b'{"name": "sample", "version": "1.0.0"}'), ("inside", b"content")):
            member = tarfile.TarInfo(f"package/{name}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    members = {"package/inside": tmp_path / "out"}
    with pytest.raises(MarkerlessError, match="SHA-256 differs"):
        downloads.NpmPackage(str(file), "0" * 64).extract(members)
    downloads.NpmPackage(str(file), downloads.sha256(file.read_bytes())).extract(members)
    assert (tmp_path / "out").read_text() == "content"
