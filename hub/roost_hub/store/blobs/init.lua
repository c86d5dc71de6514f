-- The ledger of the script's slot: its blobs' ids, scored by when they expire.
local clock = require('store.clock')

-- Its changes work on a full store, which moving content to blobs and deleting it must relieve.
local blobs = {
  ledger = string.match(KEYS[1], '^.-}') .. ':blobs',
  was_dropped = false, -- If true, the script's caller must call `Blobs.sweep_by`.
}

-- Whether the blob can still be kept. One that has expired may be being deleted.
function blobs.exists(id)
  local expires_at = redis.call('ZSCORE', blobs.ledger, id)
  return expires_at == 'inf' or (tonumber(expires_at) or 0) > clock.ms
end

function blobs.set_expiry(id, expires_at)
  -- A removal comes first because a full store refuses a script only if its first write adds data.
  redis.call('ZREM', blobs.ledger, id)
  redis.call('ZADD', blobs.ledger, expires_at, id)
end

-- Keep a blob until a time in milliseconds, or with nil until it is dropped. False if it is gone.
function blobs.keep(id, expires_at)
  if not blobs.exists(id) then return false end
  blobs.set_expiry(id, expires_at or 'inf')
  return true
end

function blobs.drop(id)
  if redis.call('ZREM', blobs.ledger, id) == 0 then return end
  redis.call('ZADD', blobs.ledger, 0, id)
  blobs.was_dropped = true
end

return blobs
