-- Whose each file transfer is. The value is the caller, then its partition if that differs.
local transfers = {}

local LIFETIME_SECONDS = 3900 -- A little longer than an agent keeps what it has offered.

local function key(id) return KEYS[1] .. ':transfer:' .. id end

function transfers.assign(id, caller, partition)
  local value = partition == caller and caller or caller .. ' ' .. partition
  redis.call('SET', key(id), value, 'EX', LIFETIME_SECONDS)
end

-- Returns nil for a transfer that is nobody's.
function transfers.owner(id)
  local value = redis.call('GET', key(id))
  if not value then return nil end
  local caller, partition = string.match(value, '^(%S+) ?(.*)$')
  return {caller = caller, partition = partition ~= '' and partition or caller}
end

return transfers
