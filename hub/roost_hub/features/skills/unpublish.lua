local skills = require('features.skills.skills')
local _, args = ...

local skill, versions = skills.find(args.slug), skills.versions_key(args.slug)
if not skill then return {outcome = 'not_found'} end
local unwanted = args.version and {args.version} or redis.call('LRANGE', versions, 0, -1)
for _, version in ipairs(unwanted) do
  if not skills.remove_release(args.slug, version) then return {outcome = 'not_found'} end
end

local newest = redis.call('LINDEX', versions, 0)
if newest then
  skill.latest = skills.find_release(args.slug, newest)
  skill.is_private = skill.is_private or skill.latest.is_private
  redis.call('HSET', skills.records, args.slug, cjson.encode(skill))
else
  redis.call('HDEL', skills.records, args.slug)
end
return {outcome = 'removed'}
