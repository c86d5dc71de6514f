-- An account's stored files, and the calls that use them. The script must run in its slot.
-- See records.py.
local blobs = require('store.blobs')
local clock = require('store.clock')
local storage = require('accounts.storage')

local base = KEYS[1]
local files = {due = base .. ':files:due', uses = base .. ':files:uses'}

-- Records take memory too, so that the quota bounds empty files and their uses.
local MIN_FILE_BYTES, USE_BYTES = 4096, 512

function files.key(id) return base .. ':file:' .. id end
function files.uses_key(id) return base .. ':file:' .. id .. ':uses' end
function files.list_key(caller) return base .. ':files:of:' .. caller end

-- The agent and the file in the name of a use. Nothing for any other name.
function files.parse_use(use) return use:match('^([^\n]*)\n[^\n]*\n([^\n]*)\n') end

function files.cost(size) return math.max(size, MIN_FILE_BYTES) end
function files.charged(id) return tonumber(redis.call('HGET', files.key(id), 'bytes')) end

-- Sets what a file counts against the quota. A full store refuses this, if it is the first write.
function files.charge(id, bytes)
  local before = files.charged(id) or 0
  redis.call('HSET', files.key(id), 'bytes', bytes)
  storage.add('files', bytes - before)
end

-- Nothing for a file that is missing or still being uploaded.
function files.read(id)
  local fields, found = redis.call('HGETALL', files.key(id)), {readers = {}}
  for i = 1, #fields, 2 do
    local agent_id = fields[i]:match('^reader:(.+)')
    if agent_id then table.insert(found.readers, agent_id) end
    if fields[i] == 'record' then found.record = fields[i + 1] end
  end
  found.uses = redis.call('HLEN', files.uses_key(id))
  return found.record and found or nil
end

function files.caller(id)
  local record = redis.call('HGET', files.key(id), 'record')
  return record and cjson.decode(record).caller or nil
end

-- For a file that has no uses. It works on a full store.
function files.remove(id)
  redis.call('ZREM', files.due, id)
  local bytes, record = files.charged(id), redis.call('HGET', files.key(id), 'record')
  if record then
    record = cjson.decode(record)
    blobs.drop(record.blob.id)
    redis.call('ZREM', files.list_key(record.caller), id)
  end
  redis.call('DEL', files.key(id))
  if bytes then storage.add('files', -bytes) end
end

function files.has_use(id, use) return redis.call('HEXISTS', files.uses_key(id), use) == 1 end

-- `use` has `name`, `owner_reads` and `check_in_ms`. The first use is paid for with the file.
function files.add_use(id, use)
  local value = string.format('%d %d', clock.ms, use.owner_reads and 1 or 0)
  if redis.call('HSETNX', files.uses_key(id), use.name, value) == 1 then
    redis.call('ZADD', files.uses, 0, use.name)
    if use.owner_reads then
      redis.call('HINCRBY', files.key(id), 'reader:' .. files.parse_use(use.name), 1)
    end
    if redis.call('HLEN', files.uses_key(id)) > 1 then
      files.charge(id, files.charged(id) + USE_BYTES)
    end
  end
  redis.call('ZADD', files.due, clock.ms + use.check_in_ms, use.name)
  redis.call('ZREM', files.due, id)
end

-- Leaves a use that began after `made_by`, if that is given. The file goes with its last use.
-- It works on a full store.
function files.remove_use(use, made_by)
  local agent_id, id = files.parse_use(use)
  local value = redis.call('HGET', files.uses_key(id), use)
  if not value then return end
  local made_at, owner_reads = value:match('(%d+) (%d)')
  if made_by and tonumber(made_at) > made_by then return end
  redis.call('HDEL', files.uses_key(id), use)
  redis.call('ZREM', files.uses, use)
  redis.call('ZREM', files.due, use)
  if redis.call('EXISTS', files.uses_key(id)) == 0 then return files.remove(id) end
  files.charge(id, files.charged(id) - USE_BYTES)
  local reader = 'reader:' .. agent_id
  if owner_reads == '1' and redis.call('HINCRBY', files.key(id), reader, -1) == 0 then
    redis.call('HDEL', files.key(id), reader)
  end
end

return files
