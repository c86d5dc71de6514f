-- An author's skills, and the one of them that ARGV[1] names.
local skills, slug = KEYS[1], ARGV[1]
local used, releases, order = skills .. ':bytes', skills .. ':releases:' .. slug, skills .. ':order:' .. slug

local function decoded(key, field)
  local record = redis.call('HGET', key, field)
  return record and cjson.decode(record)
end

-- A spool's id is its author's, a colon, and its own.
local function spools_of(release)
  local keys = {}
  for _, spool in ipairs({release.text, release.package}) do
    if spool ~= cjson.null then
      table.insert(keys, skills .. ':spool:' .. string.match(spool.id, '[^:]+$'))
    end
  end
  return keys
end

-- The number of the first quota that a release would break, or 0.
local function full_quota(version, size, most_skills, most_versions, most_bytes)
  local replaced = decoded(releases, version)
  local is_new = redis.call('HEXISTS', skills, slug) == 0
  if is_new and redis.call('HLEN', skills) >= tonumber(most_skills) then return 1 end
  if not replaced and redis.call('HLEN', releases) >= tonumber(most_versions) then return 2 end
  local after = (redis.call('GET', used) or 0) + size - (replaced and replaced.size or 0)
  return after > tonumber(most_bytes) and 3 or 0
end

local function drop(version)
  local release = decoded(releases, version)
  if not release then return false end
  redis.call('UNLINK', unpack(spools_of(release)))
  redis.call('HDEL', releases, version)
  redis.call('LREM', order, 1, version)
  if redis.call('DECRBY', used, release.size) == 0 then redis.call('DEL', used) end
  return true
end
