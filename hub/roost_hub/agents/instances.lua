-- An agent's instances: its processes that are connected, or awaited after a drop.
-- A record is an Instance (see instances.py). Its `node` is empty while it is awaited.
local slot = require('agents.slot')

local instances = {FENCE_MS = 86400000}

local key = KEYS[1] .. ':instances'
local loaded, has_all = {}, false -- Each record is one table for the whole script.

local function fence_key(id) return KEYS[1] .. ':fence:' .. id end

function instances.find(id)
  if loaded[id] == nil and not has_all then
    local packed = redis.call('HGET', key, id)
    loaded[id] = packed and cmsgpack.unpack(packed)
  end
  return loaded[id] or nil
end

-- In order of login.
function instances.all()
  if not has_all then
    for _, packed in ipairs(redis.call('HVALS', key)) do
      local instance = cmsgpack.unpack(packed)
      if loaded[instance.id] == nil then loaded[instance.id] = instance end
    end
    has_all = true
  end
  local all = {}
  for _, instance in pairs(loaded) do all[#all + 1] = instance or nil end
  table.sort(all, function(a, b) return a.conn < b.conn end)
  return all
end

function instances.connected()
  local connected = {}
  for _, instance in ipairs(instances.all()) do
    if instance.node ~= '' then table.insert(connected, instance) end
  end
  return connected
end

function instances.save(instance)
  loaded[instance.id] = instance
  redis.call('HSET', key, instance.id, cmsgpack.pack(instance))
end

-- Its last login is remembered for a while, so that its earlier sockets stay fenced.
function instances.remove(instance)
  loaded[instance.id], slot.to_wake[instance.id] = false, nil
  redis.call('HDEL', key, instance.id)
  if instance.resumes or instance.replica then
    local login = cmsgpack.pack({conn = instance.conn, attempt = instance.attempt})
    redis.call('SET', fence_key(instance.id), login, 'PX', instances.FENCE_MS)
  end
end

-- The `conn` and `attempt` of an instance, also of one that has left.
function instances.last_login(id)
  local instance = instances.find(id)
  local packed = not instance and redis.call('GET', fence_key(id))
  return instance or packed and cmsgpack.unpack(packed) or {conn = 0, attempt = 0}
end

-- Whether the socket `conn` of an instance has been replaced or revoked.
function instances.is_fenced(id, conn)
  local floor = tonumber(redis.call('HGET', slot.presence, 'floor')) or 0
  return conn < floor or conn < instances.last_login(id).conn
end

-- The open calls that were given to an instance, scored by their positions.
function instances.running_key(id) return KEYS[1] .. ':running:' .. id end

function instances.running_ids(instance)
  return redis.call('ZRANGE', instances.running_key(instance.id), 0, -1)
end

function instances.load(instance) return redis.call('ZCARD', instances.running_key(instance.id)) end

function instances.total_load()
  local total = 0
  for _, instance in ipairs(instances.all()) do total = total + instances.load(instance) end
  return total
end

-- Have its node look for calls and mail.
function instances.wake(instance)
  if instance.node ~= '' then slot.to_wake[instance.id] = instance.node end
end

return instances
