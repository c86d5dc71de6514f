-- One author's skills.
local blobs = require('store.blobs')

local skills = {
  records = KEYS[1], -- Each skill's record, by its slug.
  used_bytes = KEYS[1] .. ':bytes',
}

-- A hash of a skill's releases, by version.
function skills.releases_key(slug) return KEYS[1] .. ':releases:' .. slug end

-- A list of a skill's versions, newest first.
function skills.versions_key(slug) return KEYS[1] .. ':order:' .. slug end

local function read_json(key, field)
  local record = redis.call('HGET', key, field)
  return record and cjson.decode(record)
end

function skills.find(slug) return read_json(skills.records, slug) end

function skills.find_release(slug, version)
  return read_json(skills.releases_key(slug), version)
end

function skills.blob_ids(release)
  return {release.text.id, release.package ~= cjson.null and release.package.id or nil}
end

function skills.drop_blobs(release)
  for _, id in ipairs(skills.blob_ids(release)) do blobs.drop(id) end
end

-- The name of the first quota that an upload would exceed, or nil.
function skills.exceeded_quota(upload, quotas)
  local is_new = redis.call('HEXISTS', skills.records, upload.slug) == 0
  if is_new and redis.call('HLEN', skills.records) >= quotas.skills then return 'skills' end

  local replaced = skills.find_release(upload.slug, upload.version)
  if not replaced and redis.call('HLEN', skills.releases_key(upload.slug)) >= quotas.versions then
    return 'versions'
  end
  local growth = upload.size - (replaced and replaced.size or 0)
  if (redis.call('GET', skills.used_bytes) or 0) + growth > quotas.bytes then return 'bytes' end
  return nil
end

-- Remove a release and free its content. Returns whether it existed.
function skills.remove_release(slug, version)
  local release = skills.find_release(slug, version)
  if not release then return false end
  skills.drop_blobs(release)
  redis.call('HDEL', skills.releases_key(slug), version)
  redis.call('LREM', skills.versions_key(slug), 1, version)
  if redis.call('DECRBY', skills.used_bytes, release.size) == 0 then
    redis.call('DEL', skills.used_bytes)
  end
  return true
end

return skills
