"""The blob store: bulk content, kept in a folder, in S3 or, failing both, in the store itself.

A blob belongs to one slot of the store. That slot's ledger says when each of its blobs expires, and
is changed by the same script that changes the record that refers to the blob (`init.lua`). A blob
is entered in the ledger before its content is written, and leaves it after its content is deleted,
so a crash at any point leaves nothing that the sweep does not find.
"""

from roost_hub.store.blobs.backend import BlobsUnavailable
from roost_hub.store.blobs.pieces import PIECE, in_pieces, pieces_of
from roost_hub.store.blobs.service import Blob, Blobs

__all__ = ["PIECE", "Blob", "Blobs", "BlobsUnavailable", "in_pieces", "pieces_of"]
