-- Which replica has the local state of a session, of a partition's uploads, or of a transfer.
-- Nothing is recorded for an instance that is not a replica.
local instances = require('agents.instances')

local FILES_MS = 3900000 -- A little longer than an agent keeps the files of a transfer.

local affinity = {}

local function key(kind, name) return KEYS[1] .. ':affinity:' .. kind .. ':' .. name end

-- The instance with this id, if it is connected or awaited, and not draining.
local function usable(id)
  local instance = id and instances.find(id)
  return instance and not instance.draining and instance or nil
end

-- The replica that a call must go to, if any. `upload_id` is from `affinity.of_uploads`.
function affinity.required(session_id, upload_id)
  return usable(upload_id) or usable(redis.call('GET', key('session', session_id)))
end

-- Returns whether the session was on another replica before.
function affinity.note_call(instance, session_id, partition, retention_ms)
  local before = redis.call('GET', key('session', session_id))
  if instance.replica then
    redis.call('SET', key('session', session_id), instance.id, 'PX', retention_ms)
    redis.call('SET', key('partition', partition), instance.id, 'PX', FILES_MS)
  elseif before then
    redis.call('DEL', key('session', session_id))
  end
  return before and before ~= instance.id
end

-- An upload does not name its session, so it follows its partition's last upload or last call.
function affinity.for_upload(partition)
  return usable(redis.call('HGET', key('uploads', partition), 'instance'))
    or usable(redis.call('GET', key('partition', partition)))
end

function affinity.note_upload(instance, partition)
  local uploads = key('uploads', partition)
  redis.call('HSET', uploads, 'instance', instance.id)
  redis.call('HINCRBY', uploads, 'unclaimed', 1)
  redis.call('PEXPIRE', uploads, FILES_MS)
end

-- The id of the replica that has the uploads for a new call, if any. One call for each upload
-- follows it even away from its session's replica. After that, only new sessions do.
function affinity.of_uploads(partition, session_id)
  local id, unclaimed =
    unpack(redis.call('HMGET', key('uploads', partition), 'instance', 'unclaimed'))
  if id and (tonumber(unclaimed) > 0 or redis.call('EXISTS', key('session', session_id)) == 0) then
    return id
  end
end

function affinity.claim_upload(partition)
  local uploads = key('uploads', partition)
  if redis.call('HGET', uploads, 'unclaimed') ~= '0' then
    redis.call('HINCRBY', uploads, 'unclaimed', -1)
  end
end

function affinity.of_transfer(id) return redis.call('GET', key('transfer', id)) end

function affinity.note_transfer(instance, transfer_id)
  if instance.replica then
    redis.call('SET', key('transfer', transfer_id), instance.id, 'PX', FILES_MS)
  end
end

return affinity
