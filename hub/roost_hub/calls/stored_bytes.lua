-- The bytes that each account's calls to this agent take up. See accounts/storage.py.
local upkeep = require('agents.upkeep')

local counts = KEYS[1] .. ':stored_bytes'
local changed = counts .. ':changed' -- The accounts whose own slots have an older count.

local PROMPT_BYTES = 65536 -- A change of this size is reported without waiting for the interval.

local stored_bytes = {}

function stored_bytes.of(account) return tonumber(redis.call('HGET', counts, account)) or 0 end

function stored_bytes.add(account, bytes)
  if bytes == 0 then return end
  if redis.call('HINCRBY', counts, account, bytes) <= 0 then redis.call('HDEL', counts, account) end
  redis.call('SADD', changed, account)
  upkeep.request(math.abs(bytes) >= PROMPT_BYTES and 0 or math.huge)
end

function stored_bytes.unreported(most)
  local found = {}
  for i, account in ipairs(redis.call('SRANDMEMBER', changed, most)) do
    found[i] = {account = account, bytes = stored_bytes.of(account)}
  end
  return found
end

function stored_bytes.note_reported(account, bytes)
  if stored_bytes.of(account) == bytes then redis.call('SREM', changed, account) end
end

return stored_bytes
