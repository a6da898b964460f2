# Prints each setting that the Vagrantfile makes, on the kind of host that the first argument names.
%w[json stringio zlib].each { |name| require name }
RbConfig::CONFIG.update(JSON.parse(ARGV.shift))

class Recorder
  def method_missing(name, *arguments, **)
    puts "#{name}#{arguments}" if name.end_with?("=")
    yield self, self if block_given?
    self
  end

  def to_ary = nil
end

Vagrant = Recorder.new
load "#{__dir__}/../../Vagrantfile"
